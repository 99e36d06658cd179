// Replays a repository's latest commits as CI would, each on a fresh home and path, under tpkg and under Cargo with its
// dependencies restored. It needs tar and zstd: npm run bench:ci -- REPOSITORY [--count N] [--to COMMIT] [--test LINE]
import { execFileSync, spawnSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { git, readHistory, verdictsIn } from './commits.mjs'
import { BASE, BIN, median } from './tools.mjs'

const { values, repository, commits } = readHistory({ count: '20', test: 'test --workspace --no-fail-fast' }, [])
const top = mkdtempSync(join(tmpdir(), 'tpkg-ci-'))
const archives = { tpkg: join(top, 'cache.tpkg'), cargo: join(top, 'target.tar.zst') }
const TAR = ['--use-compress-program', 'zstd -T0 --long=30']
let savedLock

/** Removes all but the dependencies' files, as rust-cache does. */
function prune(cwd, env) {
  const { packages } = JSON.parse(
    execFileSync('cargo', ['metadata', '--format-version=1'], { cwd, env, maxBuffer: 1 << 28 }),
  )
  const names = packages
    .filter(({ source }) => source)
    .flatMap(({ name, targets }) => [name, ...targets.map((it) => it.name)])
  const kept = new Set(names.flatMap((name) => [name, name.replaceAll('-', '_'), `lib${name.replaceAll('-', '_')}`]))
  const profile = join(cwd, 'target/debug')
  for (const dir of readdirSync(profile)) {
    const isOwn = (name) => !kept.has(name.replace(/-[^-]*$/, ''))
    const gone = ['build', '.fingerprint', 'deps'].includes(dir) ? readdirSync(join(profile, dir)).filter(isOwn) : ['']
    for (const name of gone) rmSync(join(profile, dir, name), { recursive: true })
  }
}

const JOBS = {
  tpkg(run) {
    run(BIN, 'cache', 'import', archives.tpkg)
    const tests = run(BIN, 'cargo', ...values.test.split(' '))
    run(BIN, 'cache', 'export', archives.tpkg)
    return tests
  },
  cargo(run, cwd, env) {
    if (existsSync(archives.cargo)) run('tar', '-xf', archives.cargo, ...TAR)
    const tests = run('cargo', ...values.test.split(' '))
    // rust-cache saves only when the dependencies have changed.
    const lock = readFileSync(join(cwd, 'Cargo.lock'), 'utf8')
    if (lock !== savedLock) (prune(cwd, env), run('tar', '-cf', archives.cargo, ...TAR, 'target/debug'))
    savedLock = lock
    return tests
  },
}

function job(tool, commit) {
  const home = join(top, `${tool}-${commit}`)
  const cwd = join(home, 'work')
  git(top, 'clone', '--quiet', '--no-checkout', repository, cwd)
  git(cwd, 'checkout', '--quiet', commit)
  const env = {
    ...BASE,
    ...{ HOME: home, TMPDIR: join(home, 'tmp'), TPKG_CACHE_DIR: undefined, XDG_CACHE_HOME: undefined },
    CARGO_HOME: BASE.CARGO_HOME ?? join(homedir(), '.cargo'),
    RUSTUP_HOME: BASE.RUSTUP_HOME ?? join(homedir(), '.rustup'),
    ...{ CI: 'true', CARGO_INCREMENTAL: '0', TPKG_TEST_CACHE: '1', TPKG_REPORT: '1' },
  }
  mkdirSync(env.TMPDIR)
  // Both tools restore the same downloads, so those are not timed.
  execFileSync('cargo', ['fetch', '--quiet'], { cwd, env })
  const steps = []
  const run = (program, ...args) => {
    const began = performance.now()
    const ended = spawnSync(program, args, { cwd, env, encoding: 'utf8', maxBuffer: 1 << 28 })
    steps.push((performance.now() - began) / 1000)
    return ended
  }
  const { status, stdout, stderr } = JOBS[tool](run, cwd, env)
  rmSync(home, { recursive: true })
  const note = `${/\d+ compiled/.exec(stderr)?.[0]}, ${stderr.match(/^ *(Running|Doc-tests) (?!\S+ v\d)/gm)?.length ?? 0} suites ran`
  const seconds = steps.reduce((sum, it) => sum + it)
  return { seconds, steps, note, bytes: statSync(archives[tool]).size, verdicts: [status === 0, ...verdictsIn(stdout)] }
}

const rows = []
try {
  console.log(
    '| Commit | tpkg (restore, test, save) | Cargo | Archives | Verdicts | tpkg |\n| --- | --- | --- | --- | --- | --- |',
  )
  for (const commit of commits) {
    const [ours, theirs] = ['tpkg', 'cargo'].map((tool) => job(tool, commit))
    const agrees = isDeepStrictEqual(ours.verdicts, theirs.verdicts)
    const sizes = [ours, theirs].map(({ bytes }) => Math.round(bytes / 1e6)).join(' and ')
    const times = `${ours.seconds.toFixed(1)} s (${ours.steps.map((it) => it.toFixed(1)).join(', ')}) | ${theirs.seconds.toFixed(1)} s`
    console.log(
      `| ${commit} | ${times} | ${sizes} MB | ${agrees ? `${ours.verdicts.length - 1} agree` : 'DIFFER'} | ${ours.note} |`,
    )
    rows.push({ time: ours.seconds / theirs.seconds, size: ours.bytes / theirs.bytes, agrees })
  }
} finally {
  rmSync(top, { recursive: true, force: true })
}
const [time, size] = ['time', 'size'].map((key) => median(rows.slice(1).map((row) => row[key])).toFixed(2))
console.log(`\nMedian ratios, without the first commit: ${time} of the time, ${size} of the size.`)
process.exitCode = Number(rows.some(({ agrees }) => !agrees))
