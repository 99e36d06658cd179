import { expect, test } from 'vitest'
import { prints, returns, sandbox, SYSROOT, TRIPLE } from '../support/sandbox'
import { IS_LINUX, IS_WINDOWS, requireUnix } from '../support/systems'

const APP = {
  'src/app/main.rs': prints('format!("{} {} {}", cfg!(x), cfg!(y = "1"), dep::X)'),
  'src/dep/lib.rs': 'pub const X: bool = cfg!(x);',
}
const ONE = { 'src/app/main.rs': prints(1) }

test('--cfg is for the named packages alone', async () => {
  const ws = sandbox(APP)
  expect((await ws.tpkg(['run', '-c', 'x', 'app', '--cfg', 'y="1"'])).stdout).toBe('true true false\n')
})

test.each([
  ['-O', '-C opt-level=3'],
  ['--opt-level s', '-C opt-level=s'],
  ['--release', '-C strip=debuginfo'],
  ['--profile release', '-C opt-level=3'],
  ['--target-cpu native', '-Ctarget-cpu=native'],
  ['--linker gcc', '-C linker=gcc'],
  ['--link-args -pthread', '-C link-args=-pthread'],
  [`--target ${TRIPLE}`, `--target ${TRIPLE}`],
  [`--sysroot ${SYSROOT}`, `--sysroot ${SYSROOT}`],
  ['-Z verbose-internals', '-Zverbose-internals'],
])('%s reaches rustc and makes another key', async (flag, argument) => {
  if (flag.startsWith('--link')) requireUnix()
  const ws = sandbox(ONE)
  const env = { RUSTC_BOOTSTRAP: '1' }
  await ws.tpkg('build', { env })
  const { stderr, compiled } = await ws.tpkg(`build -v ${flag}`, { env })
  expect(stderr).toMatch(new RegExp(`--crate-name app .* ${argument} `))
  expect([compiled, ws.exec(ws.built('app/app'))]).toEqual([['app'], '1\n'])
})

test.each([
  ['--no-link', ['app.o', 'libapp.o'], IS_LINUX ? '\x7fELF' : 'text'],
  ['-S', ['app.s', 'libapp.s'], '.section'],
  ['--emit-llvm', ['app.bc', 'libapp.bc'], 'BC'],
  ['--emit-llvm --assembly', ['app.ll', 'libapp.ll'], 'ModuleID'],
])('%s leaves %s', async (flag, names, content) => {
  const ws = sandbox({ 'src/app/main.rs': prints('app::value()'), 'src/app/lib.rs': returns(1) })
  await ws.tpkg(`build ${flag}`)
  expect(ws.list(ws.built('app'))).toEqual(names)
  expect(ws.read(ws.built(`app/${names[0]}`))).toContain(content)
})

test('--no-trans, --parse-only and --pretty stop early', async () => {
  const ws = sandbox({ 'src/app/main.rs': 'fn  main( ){ let _ : u8 = "" ; }' })
  await ws.tpkg('build --parse-only')
  expect((await ws.tpkg('build --pretty')).stdout).toBe('fn main() { let _: u8 = ""; }\n')
  expect(await ws.fails('build --no-trans')).toContain('E0308')
  ws.write(ONE)
  await ws.tpkg('build --no-trans')
  expect(ws.exists('build')).toBe(false)
  ws.write({ 'src/app/main.rs': 'fn main( {' })
  await ws.fails('build --parse-only')
})

test('--save-temps keeps intermediate files, until a build without it', async () => {
  const ws = sandbox(ONE)
  await ws.tpkg('build --save-temps')
  expect(ws.list(ws.built('app')).some((name) => name.endsWith('.o'))).toBe(true)
  await ws.tpkg('build')
  expect(ws.list(ws.built('app'))).toEqual(['app'])
})

test('--keep-going builds what a failure does not reach', async () => {
  const ws = sandbox({ 'src/a/lib.rs': `broken ${' '.repeat(50_000)}`, 'src/b/lib.rs': '' })
  expect(await ws.try('build -j 1')).toMatchObject({ code: 65, compiled: ['a'] })
  expect(await ws.try('build -j 1 --keep-going')).toMatchObject({ code: 65, compiled: ['a', 'b'] })
})

test('units run side by side, up to --jobs', async () => {
  const ws = sandbox({ 'src/a/lib.rs': '', 'src/b/lib.rs': '' }).withShim()
  const meeting = { BEFORE_RUSTC: 'touch $crate.here; until [ -e a.here -a -e b.here ]; do sleep 0.02; done' }
  expect((await ws.tpkg('build --jobs 2', { env: meeting })).compiled).toEqual(['a', 'b'])
  const alone = { BEFORE_RUSTC: 'mkdir busy || exit 1; sleep 0.2', AFTER_RUSTC: 'rmdir busy' }
  expect((await ws.tpkg('build --jobs 1 --rebuild', { env: alone })).compiled).toEqual(['a', 'b'])
})

test('RUSTC, RUSTFLAGS and RUSTC_WRAPPER are honoured', async () => {
  const ws = sandbox({
    ...APP,
    'my-rustc': '#!/bin/sh\nexec rustc "$@" --cfg \'y="1"\'\n',
    wrap: '#!/bin/sh\nexec "$@" --cfg x\n',
  })
  const run = async (env) => (await ws.tpkg('run app', { env })).stdout
  expect(await run({ RUSTFLAGS: '--cfg x' })).toBe('true false true\n')
  expect(await run({ RUSTC: './my-rustc' })).toBe('false true false\n')
  expect(await run({ RUSTC_WRAPPER: './wrap' })).toBe('true false true\n')
})

test('a toolchain file is seen by whatever stands for rustc', async () => {
  const rustc = '#!/bin/sh\n[ "$1" = -vV ] && cat rust-toolchain.toml 2>/dev/null\nexec rustc "$@"\n'
  const ws = sandbox({ ...ONE, proxy: rustc })
  const env = { RUSTC: './proxy' }
  await ws.tpkg('build', { env })
  ws.write({ 'rust-toolchain.toml': '[toolchain]\n' })
  expect((await ws.tpkg('build --explain', { env })).stderr).toContain('because compiler changed')
})

test('a missing compiler, target or standard library is named', async () => {
  const ws = sandbox(ONE)
  expect(await ws.fails('build', 65, { env: { PATH: '/nowhere' } })).toContain('cannot find `rustc`')
  expect(await ws.fails('build --target no-such-thing')).toContain('knows no target `no-such-thing`')
  expect(await ws.fails('build --target s390x-unknown-linux-gnu')).toMatch(
    /standard library for `s390x.*not installed[^]*rustup target add/,
  )
  expect(await ws.fails('build --linker /no/linker')).toMatch(
    IS_WINDOWS ? /linker `[A-Z]:.no.linker` not found/ : /linker `.no.linker` not found/,
  )
})

test('tpkg rustc builds what its input imports, and passes on the exit code', async () => {
  const ws = sandbox({ 'src/dep/lib.rs': returns(3), 'x.rs': `extern crate dep;\n${prints('dep::value()')}` })
  await ws.tpkg('rustc -O x.rs')
  expect(ws.exec('./x')).toBe('3\n')
  expect((await ws.tpkg('rustc --version')).stdout).toMatch(/^rustc \d/)
  expect((await ws.try('rustc missing.rs')).code).toBe(1)
})
