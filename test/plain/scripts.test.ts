import { cpSync } from 'node:fs'
import { expect, test } from 'vitest'
import { prints, PROJECT, returns, sandbox, script, TRIPLE } from '../support/sandbox'
import { onLinux, requireUnix } from '../support/systems'

const pkg = (body: string, more = '') => `use tpkg::api;\n${script(body)}${more}`

test('the examples work', async () => {
  const ws = sandbox()
  cpSync(`${PROJECT}/examples`, ws.path('examples'), { recursive: true })
  expect((await ws.tpkg('run examples/hello')).stdout).toBe('Hello, world!\n')
  expect((await ws.tpkg('run examples/generated')).stdout).toContain('He is helium')
  expect((await ws.tpkg('do examples/generated count')).stdout).toBe('3 elements\n')
  requireUnix()
  expect((await ws.tpkg('run examples/c-library')).stdout).toBe('gcd(84, 36) = 12\n')
  ws.write({ 'examples/c-library/gcd.c': 'unsigned gcd(unsigned a, unsigned b) { return a + b; }' })
  expect((await ws.tpkg('run examples/c-library')).stdout).toContain('= 120')
})

test("a script chooses the crates, sees the target and cfgs, and a dependency's runs too", async () => {
  const ws = sandbox({
    'src/app/pkg.rs': pkg(
      'std::fs::write(out.join("t"), format!("{} {:?} {} {}", api::target(), api::cfgs(), cfg!(fast), helper::value())).unwrap(); api::build_exe("tool", "x.rs");',
    ),
    'src/app/main.rs': 'not built',
    'src/app/x.rs': prints('format!("{} {}", include_str!(concat!(env!("OUT_DIR"), "/t")), dep::value())'),
    'src/dep/pkg.rs': `use rustpkg::api;\n${script('api::cfg("on"); api::build_lib("other.rs");')}`,
    'src/dep/other.rs': `#[cfg(on)] ${returns('helper::value()')} #[cfg(not(on))] use missing::x;`,
    'src/helper/lib.rs': returns(7),
  })
  expect(await ws.tpkg('run app -c fast')).toMatchObject({
    stdout: `${TRIPLE} ["fast"] true 7 7\n`,
    ran: ['app', 'dep'],
  })
  expect(await ws.tpkg('build app -c fast')).toMatchObject({ compiled: [], ran: [] })
  expect(ws.list(ws.built('app'))).toEqual(['tool'])
})

onLinux('a script reruns for the inputs that it names, and for those that it reads', async () => {
  const ws = sandbox({
    'src/named/pkg.rs': pkg('api::input("a.txt"); api::input_env("MODE"); api::build_default();'),
    'src/any/pkg.rs': pkg('let _ = std::fs::read("b.txt"); api::build_default();'),
    'src/named/lib.rs': '',
    'src/any/lib.rs': '',
  })
  await ws.tpkg('build')
  ws.write({ 'src/named/b.txt': '', 'src/any/b.txt': '' })
  expect(await ws.tpkg('build')).toMatchObject({ ran: ['any'], compiled: [] })
  ws.write({ 'src/named/a.txt': '' })
  expect(await ws.tpkg('build')).toMatchObject({ ran: ['named'], compiled: [] })
  expect(await ws.tpkg('build', { env: { MODE: '' } })).toMatchObject({ ran: ['named'], compiled: [] })
})

test("a workspace's script serves the packages that have none", async () => {
  const ws = sandbox({
    'pkg.rs': pkg('if helper::value() == 1 { api::cfg("shared"); } api::build_default();'),
    'src/helper/lib.rs': returns(1),
    'src/app/main.rs': prints('cfg!(shared)'),
  })
  expect((await ws.tpkg('run app')).stdout).toBe('true\n')
})

test('do runs a marked function with its arguments and exit code, and then what it asked for', async () => {
  const commands = `#[pkg_do(say-it)] fn say() { println!("{:?}", std::env::args().nth(1)); std::process::exit(3) }
    #[pkg_do(tidy)] fn tidy() -> Result<(), String> { tpkg::api::clean(); tpkg::api::install_pkg("tool"); Ok(()) }`
  const ws = sandbox({ 'src/app/pkg.rs': commands, 'src/app/main.rs': prints(1), 'src/tool/main.rs': prints(2) })
  expect(await ws.try('do app say-it -- -x')).toMatchObject({ code: 3, stdout: 'Some("-x")\n' })
  expect((await ws.json('info app')).commands).toEqual(['say-it', 'tidy'])
  expect(await ws.fails('do app tidi')).toContain('did you mean `tidy`?')
  expect(await ws.fails('do tool tidy')).toContain('has no package script')
  await ws.tpkg('build app')
  expect(ws.exists(ws.built('app/app'))).toBe(true)
  await ws.tpkg('do tidy')
  expect([ws.exists(ws.built('app')), ws.exec(ws.bin('tool'))]).toEqual([false, '2\n'])
})

test('a script can install a library that its package then imports', async () => {
  const ws = sandbox({
    'src/app/pkg.rs': pkg('api::install_pkg("github.com/x/dep"); api::build_default();'),
    'src/app/main.rs': prints('dep::value()'),
  })
  ws.commit('github.com/x/dep', { 'lib.rs': returns(9) })
  expect((await ws.tpkg('run app')).stdout).toBe('9\n')
})

test('a failing script fails the build and its output is shown', async () => {
  const ws = sandbox({ 'src/app/pkg.rs': pkg('println!("so far"); panic!("no luck");'), 'src/app/main.rs': prints(1) })
  expect(await ws.fails('install app')).toMatch(
    /script of `app`.*exit code 101[^]*so far[^]*src\/app\/pkg.rs:\d+[^]*no luck/,
  )
  expect(ws.exists('bin')).toBe(false)
  ws.write({ 'src/app/pkg.rs': pkg('api::build_lib("gone.rs");') })
  expect(await ws.fails('build app')).toContain('`src/app/gone.rs`, which does not exist')
})
