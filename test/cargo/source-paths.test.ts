// How debug info, coverage maps, panics and diagnostics name source files.
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { manifest, prints, sandbox, type Sandbox } from '../support/sandbox'

const here = 'std::panic::Location::caller().file()'

/** A root package, a member and a published crate, which each have a `src/lib.rs`. */
function project() {
  const ws = sandbox({
    'one/Cargo.toml': manifest('app', '[workspace]\n[dependencies]\npart.path = "part"\ndep = "1"'),
    'one/src/lib.rs': 'pub fn f() {\n  std::hint::black_box(());\n}',
    'one/src/main.rs': `fn main() { app::f(); part::f(); dep::f();
      println!("{} {} {} {} {}", file!(), part::g(1), part::included(), dep::g(1), ".rust/sources/mine/") }`,
    'one/part/Cargo.toml': manifest('part'),
    'one/part/src/lib.rs': `pub fn f() {\n  std::hint::black_box(());\n}\npub fn g<T>(_: T) -> &'static str { ${here} }
      include!(concat!(env!("CARGO_MANIFEST_DIR"), "/more.rs"));`,
    'one/part/more.rs': `pub fn included() -> &'static str { file!() }`,
  })
  const dep = ws.publish('dep', '1.0.0', {
    'src/lib.rs': `pub fn f() {\n  std::hint::black_box(());\n}\npub fn g<T: Copy>(_: T) -> &'static str {\n  ${here}\n}`,
  })
  ws.copy('one', 'two')
  return { ws, dep }
}

/** The functions in which gdb, started far from the project, stops for breakpoints at these places. */
function stops(ws: Sandbox, program: string, ...places: string[]) {
  const commands = [...places.map((it) => `break ${it}`), 'run', ...places.map(() => 'continue')]
  const said = ws.exec('gdb', ['-nx', '-batch', ...commands.flatMap((it) => ['-ex', it]), program], { cwd: '/' })
  return [...said.matchAll(/^Breakpoint \d+, ([\w:]+)/gm)].map((it) => it[1])
}

test('each checkout gets programs with its own paths, under either form, from one compile', async () => {
  const { ws, dep } = project()
  const named = (links: string) =>
    `src/main.rs part/src/lib.rs part/more.rs ${links}/dep-1.0.0/src/lib.rs .rust/sources/mine/\n`
  expect((await ws.tpkg('run', { cwd: 'one' })).stdout).toBe(named('.rust/sources'))
  expect(await ws.tpkg('cargo run', { cwd: 'two' })).toMatchObject({ compiled: [], stdout: named('target/source') })
  expect(ws.exists('two/target/source/dep-1.0.0/src/lib.rs')).toBe(true)
  expect(ws.exists('two/.rust')).toBe(false)

  const programs = { one: ws.built('app/app', 'one/.rust'), two: ws.path('two/target/debug/app') }
  for (const [top, program] of Object.entries(programs)) {
    const places = [ws.path(top, 'part/src/lib.rs:2'), `${dep}/src/lib.rs:2`, `${dep}/src/lib.rs:5`]
    expect(stops(ws, program, ...places)).toEqual(['part::f', 'dep::f', 'dep::g'])
  }

  // A touch makes tpkg hash the program, whose bytes are not those in the store.
  fs.utimesSync(programs.two, new Date(), new Date())
  const { ino } = fs.statSync(programs.two)
  expect((await ws.tpkg('cargo build', { cwd: 'two' })).stderr).toMatch(/0 compiled, 0 restored/)
  expect(fs.statSync(programs.two).ino).toBe(ino)

  // Two checkouts that share a target directory take turns at one path.
  for (const top of ['one', 'two']) {
    expect((await ws.tpkg('cargo build --target-dir ../shared', { cwd: top })).compiled).toEqual([])
    const places = [ws.path(top, 'part/src/lib.rs:2'), `${dep}/src/lib.rs:2`]
    expect(stops(ws, ws.path('shared/debug/app'), ...places)).toEqual(['part::f', 'dep::f'])
  }
})

test("the user's own remapping leaves no path of the checkout in a program", async () => {
  const { ws } = project()
  for (const cwd of ['one', 'two'])
    await ws.tpkg('cargo build', { cwd, env: { RUSTFLAGS: `--remap-path-prefix=${ws.path(cwd)}=/src` } })
  const [one, two] = ['one', 'two'].map((top) => fs.readFileSync(ws.path(top, 'target/debug/app')))
  expect([one.includes(ws.dir), one.equals(two)]).toEqual([false, true])
})

test('a variable by which a wrapper chooses its flags is an input, of fetched crates too', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'),
    'src/main.rs': prints('dep::ON'),
    '../wrap.c': `#include <stdlib.h>
      #include <unistd.h>
      int main(int count, char **given) {
        char *args[count + 1];
        for (int i = 1; i <= count; i++) args[i - 1] = given[i];
        args[count - 1] = getenv("MORE");
        args[count] = 0;
        return execvp(args[0], args);
      }`,
  })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': 'pub const ON: bool = cfg!(on);' })
  ws.exec('cc', ['../wrap.c', '-o', '../tools/wrap'])
  const run = (MORE?: string) => ws.tpkg('run', { env: { RUSTC_WRAPPER: 'wrap', MORE } })
  expect((await run()).stdout).toBe('false\n')
  expect((await run('--cfg=on')).stdout).toBe('true\n')
  expect(await run()).toMatchObject({ stdout: 'false\n', compiled: [] })
})

test('a diagnostic quotes a dependency, and names it and a target outside the workspace as Cargo does', async () => {
  const { ws } = project()
  ws.write({
    'one/Cargo.toml': manifest(
      'app',
      `[dependencies]\ndep = "1"\n[[example]]\nname = "far"\npath = "${ws.path('far/bad.rs')}"`,
    ),
    'far/bad.rs': 'fn main() { dep::g(String::new()); }',
  })
  const args = ['check', '--example=far', '--message-format=json']
  const errors = (stdout: string) =>
    stdout
      .split('\n')
      .flatMap((line) => (line ? (JSON.parse(line).message ?? []) : []))
      .filter(({ code }) => code?.code === 'E0277')
  const ours = errors((await ws.try(['cargo', ...args], { cwd: 'one' })).stdout)
  const theirs = errors(ws.exec('sh', ['-c', `cargo ${args.join(' ')} || true`], { cwd: 'one' }))
  expect(ours[0].rendered).toContain('pub fn g<T: Copy>')
  expect(ours).toEqual(theirs)
})

test.each([
  ['RUSTFLAGS', { RUSTFLAGS: '-Cinstrument-coverage' }],
  ['a wrapper', { RUSTC_WORKSPACE_WRAPPER: 'instrument' }],
])('code that %s instruments has full paths, and stays in its checkout', async (_, env) => {
  const { ws } = project()
  ws.write({ '../tools/instrument': '#!/bin/sh\nexec "$@" -Cinstrument-coverage\n' })
  await ws.tpkg('cargo build', { cwd: 'one', env })
  const second = await ws.tpkg('cargo run', { cwd: 'two', env })
  expect(second.compiled).toEqual(['app', 'app', 'part'])
  expect(second.stdout).toContain(ws.path('two/part/more.rs'))
  expect((await ws.tpkg('cargo build', { cwd: 'two', env })).compiled).toEqual([])
})
