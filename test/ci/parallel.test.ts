// `test --parallel`.
import { expect, test } from 'vitest'
import { MACRO } from '../support/kinds'
import { manifest, RUST_MINOR, sandbox } from '../support/sandbox'

/** Statements that make one file and wait for another. */
const meeting = (own: string, other: string) => `std::fs::write("${own}", "").unwrap();
  assert!((0..3000).any(|_| { std::thread::sleep(std::time::Duration::from_millis(10)); std::fs::exists("${other}").unwrap() }));`

test("programs run at once, and each one's output stays together", async () => {
  const chatty = (own: string, other: string) =>
    `#[test] fn t() { println!("${own}1"); ${meeting(own, other)} println!("${own}2"); }`
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'tests/a.rs': chatty('a', 'b'), 'tests/b.rs': chatty('b', 'a') })
  const env = { TPKG_TEST_PARALLEL: '1' }
  const { stdout } = await ws.tpkg('cargo test -j2 -- --nocapture', { env })
  expect(stdout.match(/[ab][12]/g)?.join()).toMatch(/^(a1,a2,b1,b2|b1,b2,a1,a2)$/)
})

test('a program starts while another still compiles, and a failed build shows no test', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dev-dependencies]\nmac.path = "mac"'),
    'mac/Cargo.toml': manifest('mac', '[lib]\nproc-macro = true'),
    'mac/src/lib.rs': MACRO(`{ ${meeting('compiling', 'testing')} 1 }`),
    'tests/early.rs': `#[test] fn t() { ${meeting('testing', 'compiling')} }`,
    'tests/late.rs': 'const _: &str = mac::m!();',
  })
  const { code, stdout, stderr } = await ws.try('test --parallel -j2')
  expect([code, stdout, stderr.match(/^error\[\w+\]/gm)]).toEqual([65, '', ['error[E0308]']])
})

test('the slowest goes first, and after a failure no other starts', async () => {
  const slow = 'std::thread::sleep(std::time::Duration::from_millis(500)); assert!(std::env::var("FAIL").is_err())'
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'tests/a.rs': '', 'tests/b.rs': `#[test] fn t() { ${slow} }` })
  await ws.tpkg('test')
  const { code, stdout } = await ws.try('--json test --parallel -j1', { env: { FAIL: '1' } })
  expect([code, JSON.parse(stdout).runs.map(({ name }) => name)]).toEqual([101, ['b']])
})

test.runIf(RUST_MINOR >= 95)(
  'doc tests of an older edition are merged, unless that changes their verdict',
  async () => {
    const ws = sandbox({ 'Cargo.toml': manifest('app') })
    const run = (line: string) => {
      ws.write({ 'src/lib.rs': `/// \`\`\`\n/// ${line}\n/// \`\`\`\npub fn f() {}\n` })
      return ws.try('test --doc --parallel')
    }
    expect(await run('assert_ne!(module_path!(), "rust_out");')).toMatchObject({ code: 0 })
    expect((await run('#![feature(never_type)]')).stdout).toContain('E0554')
    ws.write({ 'src/lib.rs': '/// ```ignore\n/// panic!();\n/// ```\npub fn f() {}\n' })
    expect((await ws.try('test --doc --parallel -- --include-ignored')).code).toBe(101)

    const apart = await run('assert_eq!(module_path!(), "rust_out");')
    expect([apart.code, apart.stdout.includes('FAILED')]).toEqual([0, false])
    expect(apart.stderr).toMatch(/failed when merged.*\n +src\/lib.rs - f \(line 1\)/)
    expect((await ws.tpkg('test --doc --parallel')).stderr).not.toContain('merged')
  },
)
