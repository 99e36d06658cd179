// What `tpkg cargo` says is held against what Cargo says for the same line.
import { expect, test } from 'vitest'
import { manifest, sandbox } from '../support/sandbox'
import { IS_WINDOWS, onUnix } from '../support/systems'

const FILES = {
  'Cargo.toml': manifest(
    'app',
    '[dependencies]\ndep = { path = "../dep" }\n[workspace]\n[profile.dev]\ndebug = false\nidle = 1',
  ),
  '../dep/Cargo.toml': manifest('dep'),
  '../dep/src/lib.rs': '',
  'src/main.rs': 'fn main() { let mut x = 1; println!("{x}"); }',
  'tests/aborts.rs': '#[test] fn t() { std::process::abort() }',
  'tests/fails.rs': '#[test] fn t() { panic!() }',
}
const env = { TPKG_REPORT: undefined }

onUnix('`tpkg cargo` says what Cargo says, also when a line is repeated', async () => {
  const [ours, theirs] = [sandbox(FILES), sandbox(FILES)]
  const general = (text: string, dir: string) =>
    text
      .replaceAll(dir, 'DIR')
      .replace(/`\S+build.script.build\S*`/, 'SCRIPT')
      .replace(/-[0-9a-f]{16}/g, '-HASH')
      .replace(/ in \d+\.\d\ds$/gm, ' in TIME')
      .replace(/^ +Units .*\n/m, '')
  const agree = async (line: string, cwd = '.') => {
    const [{ stderr }, expected] = await Promise.all([
      ours.try(`cargo ${line}`, { env, cwd }),
      theirs.execAsync('sh', ['-c', 'cargo "$@" 2>&1 >/dev/null || true', 'sh', ...line.split(' ')], { cwd }),
    ])
    expect(general(stderr, ours.top), line).toBe(general(expected, theirs.top))
  }
  const write = (files: Record<string, string>) => [ours, theirs].forEach((ws) => ws.write(files))

  for (const line of ['check', 'check', 'check -q', 'run -- one', 'run -- two a:b', 'build --bin absent'])
    await agree(line)
  await agree('check', 'src')
  for (const line of ['check --examples', 'check --target', 'check --workspace --exclude b*']) await agree(line)
  write({ 'src/main.rs': 'fn main() {}' })
  for (const line of ['check', 'check -v', 'test --no-fail-fast -p app']) await agree(line)
  await agree('doc --no-deps')
  for (let run = 0; run < 2; run++) await agree('install --path . --root root --debug --locked')
  write({ 'src/main.rs': 'use std::fs;\nfn main() { absent() }' })
  await agree('run')
  await agree('check --message-format=short')
  await agree('install --path . --root root --debug')
  write({ 'build.rs': 'fn main() { println!("cargo:warning=mind"); eprintln!("why"); std::process::exit(2) }' })
  await agree('check')
  for (const directive of ['cargo::novel=1', 'cargo:rustc-link-arg-benches=-s']) {
    write({ 'build.rs': `fn main() { println!("${directive}") }` })
    await agree('check')
  }
  write({ 'Cargo.toml': manifest('app', '[lib]\npath = "absent.rs"\n[workspace]') })
  await agree('check')
})

test("tpkg's own commands say `Checking`, mark tests, count warnings and say how to rerun a test", async () => {
  const ws = sandbox(FILES)
  expect((await ws.tpkg('check')).stderr).toMatch(/Checking app v0.1.0 \(bin\)[^]*Warnings 1 in app v0.1.0 \(bin\)/)
  expect((await ws.tpkg('check')).stderr).toContain('Warnings 1 in app v0.1.0 (bin)')
  const { stderr } = await ws.try('test --no-fail-fast')
  expect(stderr).toContain('Compiling app v0.1.0 (bin, tests)')
  const aborted = IS_WINDOWS ? 'failed with exit code 3221226505' : 'were ended by signal SIGABRT'
  expect(stderr).toMatch(RegExp(`\\(test \`aborts\`\\) ${aborted}\n.*\`tpkg test --test aborts\`\n`))
  expect(stderr).toMatch(/\(test `fails`\) failed with exit code 101\n.*`tpkg test --test fails`\n$/)

  const plain = sandbox({ 'src/a/lib.rs': '#[test] fn t() { panic!() }', 'src/b/lib.rs': '' })
  const [, again] = /use `tpkg (.*)`/.exec((await plain.try('test a b')).stderr) ?? []
  expect([again, (await plain.try(again)).code]).toEqual(['test a --lib', 101])
})
