// What the Action's two steps share: the job's settings, GitHub's cache, and the way to run a program.
import { spawnSync } from 'node:child_process'
import { createHash, randomUUID } from 'node:crypto'
import { appendFileSync, existsSync, mkdirSync } from 'node:fs'
import { createRequire } from 'node:module'
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'

const { env } = process
export const ROOT = resolve(import.meta.dirname, '..')
export const input = (name) => (env[`INPUT_${name.toUpperCase()}`] ?? '').trim()
export const PROJECT = resolve(env.GITHUB_WORKSPACE, input('working-directory'))

const TEMPORARY = join(env.RUNNER_TEMP, 'tpkg')
mkdirSync(TEMPORARY, { recursive: true })
export const ARCHIVE = join(TEMPORARY, 'cache.tpkg')
export const SUMMARY = join(TEMPORARY, 'summary.md')
/** Cargo unpacks and checks out the rest from these. */
export const DOWNLOADS = ['registry/index', 'registry/cache', 'git/db'].map((name) =>
  join(env.CARGO_HOME || join(homedir(), '.cargo'), name),
)

/** Returns what the program printed, or nothing if it failed. */
export function output(program, args, cwd = PROJECT) {
  const { status, stdout } = spawnSync(program, args, {
    cwd,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
    maxBuffer: 1 << 28,
  })
  return status === 0 ? stdout : undefined
}

export function run(program, args, cwd = PROJECT) {
  if (output(program, args, cwd) === undefined) throw new Error(`\`${[program, ...args].join(' ')}\` failed`)
}

export const tpkg = (...args) => run(process.execPath, [join(ROOT, 'bin/run.js'), ...args])

export function digest(...parts) {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16)
}

/** Sets a variable for the later steps, or with `GITHUB_STATE` a value for the Action's own last step. */
export function tell(file, name, value) {
  const end = randomUUID()
  appendFileSync(env[file], `${name}<<${end}\n${value}\n${end}\n`)
}

/** GitHub's client is installed on first use, since an Action's repository has no `node_modules`. */
function client() {
  if (!existsSync(join(import.meta.dirname, 'node_modules/@actions/cache')))
    run('npm', ['ci', '--ignore-scripts', '--no-audit', '--no-fund'], import.meta.dirname)
  return createRequire(import.meta.url)('@actions/cache')
}

let loaded
/** A cache that fails costs a warning, and never the job. */
async function withCache(verb, use) {
  try {
    return await use((loaded ??= client()))
  } catch (error) {
    console.log(`::warning::cannot ${verb} the cache: ${error.message.split('\n')[0]}`)
    return undefined
  }
}

/** Returns the key that it has found: `key`, or else the latest that begins with one of `prefixes`. */
export const restore = (paths, key, prefixes) => withCache('restore', (it) => it.restoreCache(paths, key, prefixes))
export const save = (paths, key) => withCache('save', (it) => it.saveCache(paths, key))
