// What a build is resolved from: features of dependencies, dependencies without a library, vendored crates and the lock.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { dirname } from 'node:path'
import { describe, expect, test } from 'vitest'
import { cargoUnits, optionsOf, tpkgUnits } from '../support/oracle'
import { manifest, prints, returns, sandbox, SYSROOT, TRIPLE, type Files, type Sandbox } from '../support/sandbox'

const LIB = { 'src/lib.rs': '' }

describe('`--features dependency/feature`', () => {
  function withIdent(files: Files) {
    const ws = sandbox(files)
    ws.publish('dice', '1.0.0', { 'src/lib.rs': returns(4) })
    const random = '[dependencies]\ndice = { version = "1", optional = true }\n[features]\nrandom = ["dep:dice"]'
    ws.publish('ident', '1.0.0', { 'src/lib.rs': `#[cfg(feature = "random")] ${returns('dice::value()')}` }, random)
    return ws
  }

  test('brings in a crate that is not locked, at the version of the day, and leaves the lock alone', async () => {
    const ws = withIdent({
      'Cargo.toml': manifest('app', '[dependencies]\nid = { package = "ident", version = "1" }'),
      'src/main.rs': prints('id::value()'),
    })
    ws.exec('cargo', ['generate-lockfile'])
    const lock = ws.read('Cargo.lock')
    const run = () => ws.tpkg('cargo run --locked --features id/random')
    expect(await run()).toMatchObject({ stdout: '4\n', compiled: ['app', 'dice', 'ident'] })
    expect(await run()).toMatchObject({ compiled: [], stderr: expect.not.stringContaining('handing over') })
    ws.publish('dice', '1.1.0', { 'src/lib.rs': returns(5) })
    expect((await run()).stdout).toBe('5\n')
    await ws.tpkg('install --locked --debug --root to --path . --features id/random')
    expect(ws.exec(ws.bin('app', 'to'))).toBe('5\n')
    expect(ws.read('Cargo.lock')).toBe(lock)
  })

  test('concerns the selected members only, follows patches and `rust-version`, and must fit the lock', async () => {
    const root = '[workspace]\nmembers = ["a", "b"]\nresolver = "3"\n'
    const ws = withIdent({
      'Cargo.toml': root,
      'a/Cargo.toml': manifest('a', '[dependencies]\nident = "1"'),
      'b/Cargo.toml': manifest('b', 'rust-version = "1.70"\n[dependencies]\nident = "2"'),
      'a/src/lib.rs': '',
      'b/src/lib.rs': '',
      '../fork/Cargo.toml': manifest('dice', '', { version: '1.0.5' }),
      '../fork/src/lib.rs': '',
    })
    ws.publish('ident', '2.0.0', LIB)
    ws.publish('dice', '1.1.0', LIB, 'rust-version = "1.80"')
    const flags = ['--package=a', '--features=ident/random']
    const plan = () => tpkgUnits(ws.dir, ws.env, 'build', optionsOf(flags))
    const cargo = () => cargoUnits(ws.dir, ws.env, ['build', ...flags])
    expect(await plan()).toEqual(cargo())
    expect((await plan()).join()).toContain('dice@1.0.0')
    ws.write({ 'Cargo.toml': `${root}[patch.crates-io]\ndice.path = "../fork"` })
    expect(await plan()).toEqual(cargo())
    expect((await plan()).join()).toContain('dice@1.0.5')

    ws.write({ 'Cargo.toml': root, 'a/Cargo.toml': manifest('a', '[dependencies]\nident = "3"\ndice = "=1.0.0"') })
    const newer = '[dependencies]\ndice = { version = "1.1", optional = true }\n[features]\nrandom = ["dep:dice"]'
    ws.publish('ident', '3.0.0', LIB, newer)
    expect(cargo).toThrow('failed to select a version for `dice`')
    const said = await ws.fails(['build', ...flags])
    expect(said).toContain('failed to select a version for `dice`')
    expect(said).not.toContain('tpkg-request')
  })
})

test('a dependency without a library is warned of, and one that Cargo does not list is an error', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\ntool = "1"\nshared = "1"'),
    'src/lib.rs': '',
  })
  ws.publish('shared', '1.0.0', LIB, '[features]\nextra = []')
  ws.publish('tool', '1.0.0', { 'src/main.rs': '' }, '[dependencies]\nshared = "1"')
  const warning = `warning: app v0.1.0 (${ws.dir}) ignoring invalid dependency \`tool\` which is missing a lib target\n`
  for (let run = 0; run < 2; run++) expect((await ws.tpkg('check')).stderr).toContain(warning)

  ws.publish('tool', '1.0.0', { 'src/main.rs': '' }, '[dependencies]\nshared = { version = "1", features = ["extra"] }')
  expect((await ws.tpkg('tree')).stderr).toMatch(/^warning: building without the features that `tool`.* `shared`/m)
  await expect(tpkgUnits(ws.dir, ws.env, 'check', { asCargo: true })).rejects.toMatchObject({ code: 'unsupported' })

  // This Cargo gives an edge a name that no dependency has.
  ws.write({
    '../tools/cargo': `#!/bin/sh\n${SYSROOT}/bin/cargo "$@" | sed 's/"name":"shared","pkg"/"name":"x","pkg"/'`,
  })
  expect(await ws.fails('check')).toContain('cannot tell which package `app` means by its dependency `shared`')
})

test("a build-dependency that only the target's flags rule out is built", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', `[target.'cfg(not(flag))'.build-dependencies]\nhelper = "1"`),
    'build.rs': '',
    ...LIB,
  })
  ws.publish('helper', '1.0.0', LIB)
  const env = { ...ws.env, RUSTFLAGS: '--cfg flag' }
  const units = await tpkgUnits(ws.dir, env, 'build', { target: TRIPLE })
  expect(units).toEqual(cargoUnits(ws.dir, env, ['build', `--target=${TRIPLE}`]))
  expect(units.join()).toContain('helper@1.0.0')
})

test('`rust-version` holds dependencies back in an install from a path, and not in one from a registry', async () => {
  const rest = 'rust-version = "1.70"\nresolver = "3"\n[dependencies]\ndep = "1"'
  const ws = sandbox({ 'Cargo.toml': manifest('app', rest), 'src/main.rs': '' })
  ws.publish('tool', '1.0.0', { 'src/main.rs': '' }, rest)
  ws.publish('dep', '1.0.0', LIB)
  ws.publish('dep', '1.1.0', LIB, 'rust-version = "1.80"')
  expect((await tpkgUnits(ws.dir, ws.env, 'install')).join()).toContain('dep@1.0.0')
  expect((await tpkgUnits(ws.dir, ws.env, 'install', { packages: ['crate:tool'] })).join()).toContain('dep@1.1.0')
})

describe('an edited vendored file', () => {
  /** Publishes a crate with the checksums of its files, and returns a function that writes to them. */
  function vendor(ws: Sandbox, name: string, files: Record<string, string>) {
    const dir = ws.publish(name, '1.0.0', files)
    const digests = Object.entries(files).map(([it, text]) => [it, createHash('sha256').update(text).digest('hex')])
    const listed = { ...JSON.parse(ws.read(`${dir}/.cargo-checksum.json`)), files: Object.fromEntries(digests) }
    ws.write({ [`${dir}/.cargo-checksum.json`]: JSON.stringify(listed) })
    return (file: string, text: string | null) => ws.write({ [`${dir}/${file}`]: text })
  }

  test('is refused, cold and warm, in a build that uses its crate', async () => {
    const ws = sandbox({
      'app/Cargo.toml': manifest('app', '[dependencies]\ndep = "1"\n[dev-dependencies]\nunused = "1"'),
      'app/src/main.rs': prints('dep::value()'),
      'plain/main.rs': `// tpkg: crate:dep\n${prints('dep::value()')}`,
    })
    const edit = vendor(ws, 'dep', { 'src/lib.rs': returns(1), 'notes.txt': '' })
    vendor(ws, 'unused', LIB)('src/lib.rs', '// edited')
    const refused = async () => {
      for (const cwd of ['app', 'plain'])
        expect(await ws.fails('run', 65, { cwd })).toMatch(/dep-1.0.0\/.*` does not match its listed checksum/)
      const asCargo = await ws.try('cargo run', { cwd: 'app' })
      expect(asCargo).toMatchObject({ code: 101, stdout: '', stderr: expect.stringContaining('checksum') })
    }
    edit('notes.txt', null)
    await refused()
    await ws.tpkg('tree', { cwd: 'app' })
    edit('notes.txt', '')
    for (const cwd of ['app', 'plain']) expect((await ws.tpkg('run', { cwd })).stdout).toBe('1\n')
    await ws.tpkg('cargo run', { cwd: 'app' })
    edit('src/lib.rs', returns(2))
    await refused()
    edit('src/lib.rs', returns(1))
    expect(await ws.tpkg('run', { cwd: 'app' })).toMatchObject({ stdout: '1\n', compiled: [] })
  })

  test('is refused by `install`, which keeps no copy under the checksum of the crate', async () => {
    const ws = sandbox()
    const edit = vendor(ws, 'tool', { 'src/main.rs': prints('include!("unlisted")') })
    const install = 'install --debug --force --root to crate:tool'
    for (const value of ['1', '2']) {
      edit('src/unlisted', value)
      await ws.tpkg(install)
      expect(ws.exec(ws.bin('tool', 'to'))).toBe(`${value}\n`)
    }
    edit('src/main.rs', prints(3))
    expect(await ws.fails(install)).toContain('checksum')
    const asCargo = await ws.try('cargo install --root other tool')
    expect(asCargo).toMatchObject({ code: 101, stderr: expect.stringContaining('checksum') })
  })
})

describe('`resolver.lockfile-path`', () => {
  const minorOf = (cargo: string) => Number(/^cargo 1\.(\d+)/.exec(spawnSync(cargo, ['-V']).stdout?.toString())?.[1])
  const usual = `${SYSROOT}/bin/cargo`
  const nightly = `${dirname(SYSROOT)}/nightly-${TRIPLE}/bin/cargo`
  const obeying = [process.env.TPKG_TEST_CARGO, usual, nightly].find((cargo) => cargo && minorOf(cargo) >= 97)

  function project(cargo: string) {
    const ws = sandbox({
      'app/Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'),
      'app/src/main.rs': prints('dep::value()'),
    })
    ws.publish('dep', '1.0.0', { 'src/lib.rs': returns(1) })
    Object.assign(ws.env, { CARGO: cargo, CARGO_RESOLVER_LOCKFILE_PATH: ws.path('locks/Cargo.lock') })
    return ws
  }

  test.skipIf(minorOf(usual) >= 97)('means nothing before Cargo 1.97', async () => {
    const ws = project(usual)
    await ws.tpkg('tree', { cwd: 'app' })
    expect([ws.exists('app/Cargo.lock'), ws.exists('locks')]).toEqual([true, false])
  })

  test.skipIf(!obeying)("names the project's lock, which nothing else reads or writes", async () => {
    const ws = project(obeying!)
    const app = { cwd: 'app' }
    expect((await ws.tpkg('run', app)).stdout).toBe('1\n')
    ws.publish('dep', '1.1.0', { 'src/lib.rs': returns(2) })
    expect((await ws.tpkg('run', app)).stdout).toBe('1\n')
    const lock = ws.read('locks/Cargo.lock')

    ws.publish('tool', '1.0.0', { 'src/main.rs': '' }, '[dependencies]\ndep = "1"')
    ws.write({ 'plain/main.rs': '// tpkg: crate:dep\nfn main() {}' })
    const others: [string, string, object][] = [
      ['app', 'install', {}],
      [
        'app',
        'install',
        { packages: ['crate:tool'], config: [`resolver.lockfile-path="${ws.path('locks/Cargo.lock')}"`] },
      ],
      ['app', 'test', { packages: ['crate:tool'] }],
      ['plain', 'build', {}],
    ]
    for (const [cwd, intent, options] of others)
      expect((await tpkgUnits(ws.path(cwd), ws.env, intent, options)).join()).toContain('dep@1.1.0')
    expect((await ws.tpkg('export', { cwd: 'plain' })).stderr).toContain('the lock goes beside the manifest')
    expect([ws.read('locks/Cargo.lock'), ws.exists('app/Cargo.lock')]).toEqual([lock, false])

    const relative = { ...app, env: { CARGO_RESOLVER_LOCKFILE_PATH: '../locks/Cargo.lock' } }
    expect((await ws.json('update', relative)).changes).toMatchObject([{ from: '1.0.0', to: '1.1.0' }])
    expect((await ws.tpkg('run', app)).stdout).toBe('2\n')
    ws.write({ 'locks/Cargo.lock': lock })
    expect((await ws.tpkg('run', app)).stdout).toBe('1\n')
  })
})

test('a minimum age is lifted for a crate that is installed from a registry, by a Cargo that has one', async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': '' })
  ws.publish('tool', '1.0.0', { 'src/main.rs': '' })
  const lifted = async (version: string, packages: string[]) => {
    ws.write({
      '../calls': '',
      '../tools/cargo': `#!/bin/sh\n[ "$1" = -V ] && exec echo cargo ${version}\necho "$@" >> ${ws.top}/calls\nexec ${SYSROOT}/bin/cargo "$@"`,
    })
    await tpkgUnits(ws.dir, ws.env, 'install', { packages })
    return ws.read('../calls').match(/^\S+(?=.*incompatible-publish-age="allow")/gm)
  }
  expect(await lifted('1.99.0', ['crate:tool'])).toBe(null)
  expect(await lifted('1.100.0', ['crate:tool'])).toEqual(['generate-lockfile', 'metadata'])
  expect(await lifted('1.100.0', [])).toBe(null)
})

test("under resolver 1, it is said when another platform's crate cannot be had and may turn a feature on", async () => {
  const dependencies = '[dependencies]\nshared = "1"\n[target."cfg(windows)".dependencies]\nwin = "1"'
  const ws = sandbox({
    'Cargo.toml': manifest('app', dependencies, { edition: '2018' }),
    ...LIB,
    '../tools/cargo': `#!/bin/sh
      case "$*" in *--filter-platform*|*--no-deps*) ;; metadata*) echo 'error: failed to download' >&2; exit 101 ;; esac
      exec "${SYSROOT}/bin/cargo" "$@"`,
  })
  ws.publish('shared', '1.0.0', LIB, '[features]\nextra = []')
  ws.publish('win', '1.0.0', LIB, '[dependencies]\nshared = { version = "1", features = ["extra"] }')
  const doubt = '`win`, which is for another platform and has not been downloaded, may turn on in `shared`'
  expect((await ws.tpkg('check')).stderr).toContain(doubt)
  expect((await ws.tpkg('cargo check')).stderr).toMatch(/handing over.*`win`/)
})

test('checkouts share the crates of a source that their configuration names with `..`', async () => {
  const ws = sandbox({
    'one/Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'),
    'one/src/lib.rs': '',
    'one/.cargo/config.toml': '[source.test]\ndirectory = "../../registry"',
  })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': 'pub const AT: &str = file!();' })
  ws.copy('one', 'two')
  await ws.tpkg('build', { cwd: 'one' })
  expect((await ws.tpkg('build', { cwd: 'two' })).compiled).toEqual([])
})
