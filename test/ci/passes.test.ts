// A pass serves another home, path and terminal, unless a test has looked at those itself.
import { expect, test } from 'vitest'
import { manifest, sandbox } from '../support/sandbox'

const library = (line: string) => `/// \`\`\`\n/// ${line}\n/// \`\`\`\npub fn f() {}\n#[test] fn own() { ${line} }\n`

test.each(['2021', '2024'])('in edition %s', async (edition) => {
  const ws = sandbox()
  let machines = 0
  const cachedOn = async (line: string, more = {}) => {
    const cwd = `checkout${machines++}`
    ws.write({ [`${cwd}/Cargo.toml`]: manifest('app', '', { edition }), [`${cwd}/src/lib.rs`]: library(line) })
    const env = { HOME: ws.path(`home${machines}`), CARGO_HOME: `${ws.env.HOME}/.cargo`, TERM: 'xterm', ...more }
    return (await ws.tpkg('test --cached', { cwd, env })).stderr.match(/Cached/g)?.length ?? 0
  }
  await cachedOn('assert!(true);')
  expect(await cachedOn('assert!(true);', { TERM: 'vt100', CI: 'true' })).toBe(2)

  const reads = 'let _ = (std::env::var("HOME"), std::env::var("CI"));'
  const HOME = ws.env.HOME
  await cachedOn(reads, { HOME })
  expect([await cachedOn(reads), await cachedOn(reads, { HOME, CI: 'true' })]).toEqual([0, 0])
})

test('a test that starts its own program does not count as listing its variables', async () => {
  const body = `if std::env::var("CHILD").is_err() {
    assert!(std::process::Command::new(std::env::current_exe().unwrap()).env("CHILD", "1").status().unwrap().success());
  }`
  const ws = sandbox({ 'src/app/lib.rs': `#[test] fn again() { ${body} }` })
  await ws.tpkg('test --cached')
  expect((await ws.tpkg('test --cached', { env: { OTHER: '1' } })).stderr).toContain('Cached unittests')
})

test('a doc test with a harness of its own, which asks only for the name of the terminal, serves another home', async () => {
  const ws = sandbox({
    'src/app/lib.rs':
      '// tpkg: edition 2021\n//! ```test_harness\n//! #[test] fn t() { let _ = std::env::var("TERM"); }\n//! ```',
  })
  const isCached = async (home: string, TERM: string) =>
    (await ws.tpkg('test --cached', { env: { HOME: ws.path(home), TERM } })).stderr.includes('Cached doc tests')
  expect([await isCached('a', 'xterm'), await isCached('b', 'xterm'), await isCached('b', 'vt100')]).toEqual([
    false,
    true,
    false,
  ])
})
