// Installs and builds whatever is missing, so that `npm start` and `npm test` work on a fresh clone.
// It uses nothing but Node, and prints only to stderr.
import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { unlinkClone } from './unlink-clone.mjs'

const root = join(dirname(fileURLToPath(import.meta.url)), '..')
const at = (path) => join(root, path)
// Packing, which npm also does in a temporary clone of a git URL, needs the bundler,
// but not the native module, which takes over a minute to compile.
const packing = ['pack', 'publish'].includes(process.env.npm_command) || basename(root).startsWith('git-clone')

function run(program, args, env = {}) {
  // An enclosing `npm install --global` hands its settings down, and they must not apply here.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_config_(global|prefix|location|dry_run)$/i.test(name),
  )
  const { status } = spawnSync(program, args, {
    cwd: root,
    env: { ...env, ...Object.fromEntries(inherited) },
    stdio: ['ignore', 2, 2],
  })
  if (status !== 0) process.exit(status ?? 1)
}

function npm(args, env) {
  const cli = process.env.npm_execpath
  run(cli ? process.execPath : 'npm', cli ? [cli, ...args] : args, env)
}

function isInstalled() {
  const { packages } = JSON.parse(readFileSync(at('package-lock.json'), 'utf8'))
  const direct = Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies })
  return direct.every((name) => {
    const manifest = at(`node_modules/${name}/package.json`)
    return (
      existsSync(manifest) &&
      JSON.parse(readFileSync(manifest, 'utf8')).version === packages[`node_modules/${name}`].version
    )
  })
}

/** A binding that was built for another major version of Node does not load. */
function hasBinding() {
  return spawnSync(process.execPath, [at('node_modules/better-sqlite3/build/Release/better_sqlite3.node')]).status === 0
}

function isBuilt() {
  const built = statSync(at('dist/types/index.d.ts'), { throwIfNoEntry: false })?.mtimeMs ?? 0
  const dirs = ['src', 'runtime/addon']
  const sources = dirs.flatMap((dir) => readdirSync(at(dir), { recursive: true }).map((name) => join(dir, name)))
  return ['scripts/build.mjs', ...sources].every((path) => statSync(at(path)).mtimeMs < built)
}

if (packing) unlinkClone(root)
if (!isInstalled()) {
  console.error("Installing tpkg's dependencies")
  npm(['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'])
}
if (!packing && !hasBinding()) {
  console.error('Getting the SQLite binding. If there is none to download, it is compiled, which can take minutes')
  // SQLite is one large file, which compiles much sooner at this level.
  npm(['rebuild', 'better-sqlite3'], { JOBS: 'max', CFLAGS: '-O1', CXXFLAGS: '-O1' })
}
if (!isBuilt()) {
  console.error('Bundling tpkg')
  run(process.execPath, ['scripts/build.mjs'])
}
if (!packing && !existsSync(at('prebuilt'))) run(process.execPath, ['scripts/postinstall.mjs'])
