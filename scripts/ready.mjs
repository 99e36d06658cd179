// Installs and builds whatever is missing, so that `npm start` and `npm test` work on a fresh clone.
// It uses nothing but Node, and prints only to stderr.
import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { unlinkClone } from './unlink-clone.mjs'

const root = join(dirname(fileURLToPath(import.meta.url)), '..')
const at = (path) => join(root, path)
// Packing, which npm also does in a temporary clone of a git URL, needs the bundler,
// but not SQLite's binding, which Node 20 has to compile.
const packing = ['pack', 'publish'].includes(process.env.npm_command) || basename(root).startsWith('git-clone')

function run(program, args) {
  // An enclosing `npm install --global` hands its settings down, and they must not apply here.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^npm_config_(global|prefix|location|dry_run)$/i.test(name),
  )
  const { status } = spawnSync(program, args, {
    cwd: root,
    env: Object.fromEntries(inherited),
    stdio: ['ignore', 2, 2],
  })
  if (status !== 0) process.exit(status ?? 1)
}

function npm(args) {
  const cli = process.env.npm_execpath
  run(cli ? process.execPath : 'npm', cli ? [cli, ...args] : args)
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

/**
 * better-sqlite3 tells npm not to run node-gyp for it, but npm leaves that out whenever it writes the lock file. An install
 * from that file by npm 11, as of a git URL, would then need Python, make and Node's headers.
 */
function keepNodeGypOff() {
  const lock = JSON.parse(readFileSync(at('package-lock.json'), 'utf8'))
  const sqlite = lock.packages['node_modules/better-sqlite3']
  if (sqlite.gypfile === false) return
  sqlite.gypfile = false
  writeFileSync(at('package-lock.json'), `${JSON.stringify(lock, null, 2)}\n`)
}

function isBuilt() {
  const built = statSync(at('dist/types/index.d.ts'), { throwIfNoEntry: false })?.mtimeMs ?? 0
  const sources = readdirSync(at('src'), { recursive: true }).map((name) => join('src', name))
  return ['scripts/build.mjs', 'package-lock.json', ...sources].every((path) => statSync(at(path)).mtimeMs < built)
}

if (packing) unlinkClone(root)
keepNodeGypOff()
if (!isInstalled()) {
  console.error("Installing tpkg's dependencies")
  npm(['ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund'])
}
// The tests run the Action, which has a dependency of its own.
if (process.argv.includes('--action') && !existsSync(at('action/node_modules/@actions/cache')))
  npm(['ci', '--prefix', 'action', '--ignore-scripts', '--no-audit', '--no-fund', '--loglevel=error'])
if (!isBuilt()) {
  console.error('Bundling tpkg')
  run(process.execPath, ['scripts/build.mjs'])
}
if (!packing) run(process.execPath, ['scripts/binding.mjs'])
