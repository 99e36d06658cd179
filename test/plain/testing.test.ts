import { expect, test } from 'vitest'
import { returns, sandbox } from '../support/sandbox'

const PACKAGE = {
  'src/p/lib.rs': `/// \`\`\`\n/// assert_eq!(p::value(), 1);\n/// \`\`\`\n${returns(1)}#[test] fn in_lib() { assert_eq!(helper::value(), 2) }`,
  'src/p/main.rs': 'fn main() {}\n#[test] fn in_main() { assert!(std::path::Path::new("main.rs").exists()) }',
  'src/p/test.rs': '#[test] fn in_test() { assert_eq!(p::value(), 1) }',
  'src/helper/lib.rs': returns('p::value() + 1'),
}
const names = (stdout: string) =>
  [...stdout.matchAll(/^test (\S+).* \.\.\. (ok|FAILED)/gm)].map((it) => `${it[1]} ${it[2]}`)

test('test runs inline tests, test.rs and doc tests, with filters and selections', async () => {
  const ws = sandbox(PACKAGE)
  expect(await ws.tpkg('test p --no-run')).toMatchObject({
    stdout: '',
    stderr: expect.stringContaining('Executable test.rs'),
  })
  const run = async (flags: string) => names((await ws.tpkg(`test p ${flags}`)).stdout)
  expect(await run('')).toEqual(['in_lib ok', 'in_main ok', 'in_test ok', 'src/p/lib.rs ok'])
  expect(await run('-- in_main')).toEqual(['in_main ok'])
  expect(await ws.fails('test in_main')).toContain('`tpkg test -- in_main`')
  expect(await run('--lib')).toEqual(['in_lib ok'])
  expect(await run('--bins')).toEqual(['in_main ok'])
  expect(await run('--doc')).toEqual(['src/p/lib.rs ok'])
  expect(await run('--test ptest')).toEqual(['in_test ok'])
})

test('a failure stops the run and is its exit code, unless --no-fail-fast', async () => {
  const ws = sandbox({ 'src/p/lib.rs': '#[test] fn bad() { panic!() }', 'src/p/test.rs': '#[test] fn good() {}' })
  const first = await ws.try('test')
  expect([first.code, names(first.stdout)]).toEqual([101, ['bad FAILED']])
  const all = await ws.try('test --no-fail-fast --json')
  expect(JSON.parse(all.stdout)).toMatchObject({
    exitCode: 101,
    runs: [
      { kind: 'lib', exitCode: 101 },
      { kind: 'test', exitCode: 0 },
    ],
  })
})

test('bench runs optimised on stable Rust, which is unlocked for that crate alone', async () => {
  const bench =
    '#![feature(test)]\nextern crate test;\n#[bench] fn quick(_: &mut test::Bencher) { assert!(!cfg!(debug_assertions)); p::value(); }'
  const ws = sandbox({ 'src/p/lib.rs': returns(1), 'src/p/bench.rs': bench })
  expect((await ws.tpkg('bench -- quick')).stdout).toMatch(/test quick \.\.\. (bench|ok)/)
  ws.write({ 'src/p/lib.rs': `#![feature(test)]\n${returns(1)}` })
  expect(await ws.fails('bench --no-run')).toContain('E0554')
})
