// The Action's first step. It installs tpkg, puts its `cargo` on PATH, and restores the archive and Cargo's downloads.
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import {
  ARCHIVE,
  digest,
  DOWNLOADS,
  input,
  output,
  PROJECT,
  restore,
  ROOT,
  run,
  save,
  SUMMARY,
  tell,
  tpkg,
} from './job.mjs'

const { env } = process
const machine = [env.RUNNER_OS, env.RUNNER_ARCH].join('-')

/** Builds tpkg from the Action's own checkout, or restores what an earlier job has built from the same. */
async function install() {
  if (existsSync(join(ROOT, 'dist/main.js'))) return
  const below = (dir) => readdirSync(join(ROOT, dir), { recursive: true }).map((name) => join(ROOT, dir, name))
  const sources = [join(ROOT, 'package-lock.json'), ...below('src'), ...below('scripts')].filter((it) =>
    statSync(it).isFile(),
  )
  const key = `tpkg-program-${machine}-${digest(sources.sort().map((path) => readFileSync(path, 'utf8')))}`
  const built = ['dist', 'node_modules'].map((name) => join(ROOT, name))
  if (await restore(built, key)) return
  run(process.execPath, ['scripts/ready.mjs'], ROOT)
  run('npm', ['prune', '--omit=dev', '--ignore-scripts', '--no-audit', '--no-fund'], ROOT)
  await save(built, key)
}

if (!existsSync(PROJECT)) {
  console.log(`::error::there is no directory \`${input('working-directory')}\`, which working-directory names`)
  process.exit(1)
}
await install()
// tpkg runs on the runner's own Node, so the job may have any or none.
tell('GITHUB_ENV', 'TPKG_NODE', process.execPath)
const bin = join(dirname(ARCHIVE), 'bin')
mkdirSync(bin, { recursive: true })
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`
writeFileSync(join(bin, 'tpkg'), `#!/bin/sh\nexec ${quoted(join(ROOT, 'bin/run.js'))} "$@"\n`, { mode: 0o755 })
writeFileSync(env.GITHUB_PATH, `${bin}\n`, { flag: 'a' })
tpkg('env', '--cargo')

tell('GITHUB_ENV', 'TPKG_SUMMARY', SUMMARY)
if (input('cache-tests') !== 'false') tell('GITHUB_ENV', 'TPKG_TEST_CACHE', '1')
// A fresh machine has no use for incremental state.
if (env.CARGO_INCREMENTAL === undefined) tell('GITHUB_ENV', 'CARGO_INCREMENTAL', '0')

const job = digest(env.GITHUB_WORKFLOW, env.GITHUB_JOB, input('key'), input('working-directory'))
const locks = output('git', ['ls-files', '--stage', '--', '*Cargo.lock', '*Cargo.toml', '*tpkg.lock'])
const prefixes = {
  results: `tpkg-results-${machine}-${job}-${digest(output('rustc', ['-vV']))}-`,
  downloads: `tpkg-downloads-${job}-`,
}
const keys = { results: `${prefixes.results}${env.GITHUB_SHA}`, downloads: prefixes.downloads + digest(locks) }
const [results, downloads] = await Promise.all([
  restore([ARCHIVE], keys.results, [prefixes.results]),
  restore(DOWNLOADS, keys.downloads, [prefixes.downloads]),
])
if (results) tpkg('cache', 'import', ARCHIVE)
tell('GITHUB_STATE', 'keys', JSON.stringify({ wanted: keys, found: { results, downloads } }))
