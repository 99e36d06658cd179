import { chmodSync } from 'node:fs'
import { expect, test } from 'vitest'
import { BIN, prints, returns, sandbox, TRIPLE, until } from '../support/sandbox'

const APP = {
  'src/app/main.rs': `fn unused() {}\n${prints('dep::value()')}`,
  'src/dep/lib.rs': `//! A dependency.\n// SPDX-License-Identifier: MIT\n${returns(1)}`,
}

test('a wrong command, flag or ID exits 2 and says what was meant', async () => {
  const ws = sandbox(APP)
  const cases = {
    biuld: 'did you mean `build`?',
    'cache stat': 'did you mean `cache stats`?',
    'build --relaese': 'did you mean `--release`?',
    'install --no-link': 'it is for `build`',
    'list --release': '`tpkg list` has no flag `--release`',
    'list extra': 'unexpected argument',
    'build -- x': 'takes no arguments after',
    'build --jobs 0': 'above zero',
    'build --opt-level 9': 'takes 0, 1, 2, 3, s or z',
    'build -c 1x': 'is not a cfg',
    'build -S --no-link': 'choose one of',
    'build --features x': 'for Cargo packages',
    'build a//b': 'an empty component',
    'install github.com/x/y#--upload-pack=x': 'starts with `-`',
  }
  await Promise.all(
    Object.entries(cases).map(async ([command, message]) => expect(await ws.fails(command, 2)).toContain(message)),
  )
  expect(await ws.fails('build ap')).toContain('did you mean `app`?')
})

test('--json prints one document, errors included', async () => {
  const ws = sandbox(APP)
  for (const [command, code] of [
    ['build nothing', 'package-not-found'],
    ['build --what', 'usage'],
    ['nonsense', 'usage'],
  ]) {
    expect(JSON.parse((await ws.try(`${command} --json`)).stdout).error).toMatchObject({
      code,
      hint: expect.any(String),
    })
  }
  expect(JSON.parse((await ws.tpkg('info dep -j')).stdout)).toMatchObject({
    id: 'dep',
    version: '0.1',
    description: 'A dependency.',
    license: 'MIT',
  })
})

test('version, help and completion', async () => {
  const ws = sandbox()
  for (const flag of ['--version', '-v']) expect((await ws.tpkg(flag)).stdout).toMatch(/^tpkg \d+\.\d+\.\d+\n$/)
  for (const command of ['build --help', 'help cache gc', 'run -h'])
    expect((await ws.tpkg(command)).stdout).toContain('EXAMPLES')
  expect((await ws.tpkg('')).stdout).toContain('BUILDING')
  await ws.tpkg('autocomplete bash')
  const setup = (await ws.tpkg('autocomplete script bash')).stdout
  const complete =
    'COMP_WORDS=(tpkg build --expl); COMP_CWORD=2; _tpkg_autocomplete 2>/dev/null; echo "${COMPREPLY[@]}"'
  expect(ws.exec('bash', ['-c', `${setup}\n${complete}`]).trim()).toBe('--explain')
})

test('a line that parses loads only the bundled parser of oclif, and one that does not is explained', async () => {
  const ws = sandbox({
    'loaded.cjs': "process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')))",
  })
  const env = { NODE_OPTIONS: `--require ${ws.path('loaded.cjs')}` }
  const { stderr } = await ws.tpkg('-q cache stats', { env })
  expect(stderr).toContain('dist/parse.js')
  expect(stderr).not.toContain('@oclif/core')
  expect(await ws.fails('cache stats more', 2)).toContain('see `tpkg cache stats --help`')
  expect(await ws.fails('list -- more', 2)).toContain('takes no arguments after `--`')
  expect(await ws.fails('-q cargo build', 2)).toContain('must be the first word')
})

test('piped output is plain, colour can be forced, -q keeps diagnostics, and a closed pipe is no crash', async () => {
  const ws = sandbox(APP)
  const { stdout, stderr } = await ws.tpkg('build app')
  expect([stdout, stderr.includes('\x1b')]).toEqual(['', false])
  expect(stderr).toMatch(/Compiling dep v0.1 \(lib\)[^]*Finished 2 compiled, 0 restored, 0 fresh in/)
  expect((await ws.tpkg('build app --color always')).stderr).toContain('\x1b[33mwarning')
  expect((await ws.tpkg('-q build app')).stderr).toMatch(/^warning: function `unused`[^]*\n\n$/)
  expect((await ws.tpkg('build', { cwd: 'src/app' })).stderr).toContain('--> main.rs:1:4')
  for (const command of ['--help', 'build --json --rebuild']) {
    expect(ws.exec('bash', ['-c', `set -o pipefail; node '${BIN}' ${command} 2>&1 | true; echo $?`])).toBe('0\n')
  }
})

test('a terminal gets a progress bar and colour, unless NO_COLOR', () => {
  const ws = sandbox(APP).withShim()
  const onTerminal = (env) =>
    ws.exec('script', ['-qec', `node '${BIN}' build --rebuild`, '/dev/null'], {
      env: { TERM: 'xterm', BEFORE_RUSTC: 'sleep 0.3', ...env },
    })
  const shown = onTerminal({})
  expect(shown).toMatch(/Building.* \[[=> ]+\] 0\/2: dep/)
  expect(shown).toContain('\x1b[33mwarning')
  expect(onTerminal({ NO_COLOR: '1' })).not.toMatch(/\[[\d;]+m/)
})

test('a directory that cannot be written is named', async () => {
  const ws = sandbox({ ...APP, build: 'a file' })
  chmodSync(ws.path('build'), 0o444)
  expect(await ws.fails('build app')).toMatch(/cannot write `.*build\/.*`: a file stands where a directory is needed/)
})

test('env gives a PATH that a shell can evaluate', async () => {
  const ws = sandbox(APP, "it's $(odd)")
  await ws.tpkg('install app --debug')
  expect(ws.exec('bash', ['-c', `eval "$(node '${BIN}' env)"; app`])).toBe('1\n')
  expect((await ws.tpkg('env --shell fish')).stdout).toContain("set -gx PATH '")
  expect(await ws.json('env')).toMatchObject({
    triple: TRIPLE,
    cache: ws.cache,
    binDirs: expect.arrayContaining([ws.bin('')]),
  })
})

test('env works under a compiler that is too old to build with, and builds still refuse it', async () => {
  const ws = sandbox({
    ...APP,
    '../old': '#!/bin/sh\n"$REAL_RUSTC" "$@" | sed -E "s/^(rustc|release:) 1[.][0-9]+/\\1 1.75/"\n',
  })
  const env = { RUSTC: ws.path('../old') }
  expect(await ws.json('env --cargo', { env })).toMatchObject({
    triple: TRIPLE,
    path: expect.stringContaining('/tpkg-shim:'),
  })
  expect(await ws.fails('build app', 65, { env })).toContain('needs Rust 1.85')
})

test("check, with Clippy and in Cargo's JSON", async () => {
  const ws = sandbox({ ...APP, 'src/dep/lib.rs': 'pub fn value() -> i64 { return 1; }' })
  const messages = (await ws.tpkg('check app --message-format json')).stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  expect(messages.map(({ reason }) => reason)).toEqual([
    'compiler-artifact',
    'compiler-message',
    'compiler-artifact',
    'build-finished',
  ])
  expect(messages[1]).toMatchObject({
    target: { name: 'app', kind: ['bin'] },
    message: { level: 'warning', spans: [{ file_name: 'src/app/main.rs' }] },
  })
  expect(ws.exists('build')).toBe(false)
  expect((await ws.tpkg('check app --clippy')).stderr).not.toContain('unneeded `return`')
  expect((await ws.tpkg('check --clippy')).stderr).toContain('unneeded `return`')
  ws.write({ 'src/dep/lib.rs': 'broken' })
  expect((await ws.try('build --message-format json')).stdout).toContain('{"reason":"build-finished","success":false}')
})

test('doc writes pages once, and again when a comment changes', async () => {
  const ws = sandbox({ ...APP, 'src/dep/lib.rs': `//! First.\nfn hidden() {}\n${returns(1)}` })
  expect((await ws.json('doc dep')).pages).toEqual([ws.built('doc/dep/index.html')])
  expect((await ws.json('doc dep')).units.map((it) => it.status)).toEqual(['fresh'])
  ws.write({ 'src/dep/lib.rs': '//! Second.\nfn hidden() {}' })
  await ws.tpkg('doc dep --document-private-items')
  expect(ws.read(ws.built('doc/dep/index.html'))).toContain('Second.')
  expect(ws.list(ws.built('doc/dep')).filter((name) => name.startsWith('fn.'))).toEqual(['fn.hidden.html'])
})

test("ide describes every crate, and leaves someone else's file alone", async () => {
  const ws = sandbox({ ...APP, 'rust-project.json': '{}' })
  await ws.fails('ide')
  await ws.tpkg('ide --force')
  await ws.tpkg('ide')
  expect(JSON.parse(ws.read('rust-project.json')).crates).toMatchObject([
    { root_module: ws.path('src/dep/lib.rs'), edition: '2024', deps: [] },
    { root_module: ws.path('src/app/main.rs'), deps: [{ crate: 0, name: 'dep' }], cfg: ['test'] },
  ])
})

test('--timings marks the critical path and cache hits, and escapes names', async () => {
  const ws = sandbox({ ...APP, 'src/<b>&/main.rs': prints('dep::value()') })
  await ws.tpkg('build dep')
  const page = ws.read((await ws.json('build <b>& --timings')).timings)
  expect(page).toMatch(/class="hit".*dep[^]*class="critical".*&#60;b&#62;&#38;/)
  expect(page).not.toMatch(/<b>|src=|href=/)
})

test.each(['build', 'test'])(
  '%s --watch runs again after an edit, also after a failure, until Ctrl-C',
  async (command) => {
    const ws = sandbox({ 'src/app/main.rs': 'mod m; fn main() {}\n#[test] fn t() {}', 'src/app/m.rs': '' })
    const { child, text, done } = ws.start(`${command} --watch`)
    const rounds = (count: number) => until(() => text.stderr.split('Watching').length > count)
    await rounds(1)
    ws.write({ 'src/app/m.rs': 'broken' })
    await rounds(2)
    ws.write({ 'src/app/m.rs': '// mended' })
    await rounds(3)
    child.kill('SIGINT')
    expect(await done).toMatchObject({
      code: 130,
      compiled: ['app', 'app', 'app'],
      stderr: expect.stringMatching(/Finished[^]*cannot compile[^]*Finished/),
    })
  },
)
