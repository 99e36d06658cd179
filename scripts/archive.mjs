// Packs tpkg with the running Node, for people who have none: npm run archive -- [DIR]
// It writes the archive, its checksum and install.sh to DIR, by default release/. Nothing is downloaded.
import { createHash } from 'node:crypto'
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { create } from 'tar'
import { binding as bindingFile } from './binding.mjs'

const root = join(dirname(fileURLToPath(import.meta.url)), '..')
const readJson = (name) => JSON.parse(readFileSync(join(root, name), 'utf8'))
const binding = resolve(bindingFile)
const isWindows = process.platform === 'win32'
const nodePrefix = join(process.execPath, isWindows ? '..' : '../..')

/** The libraries that every system has. */
const SYSTEM_LIBRARY =
  { darwin: /^\/(usr\/lib|System)\//, win32: /^[a-z]:\\windows\\|\\ucrtbase\.dll$/i }[process.platform] ??
  /^linux-|^(\/usr)?\/lib[^/]*\/([^/]+\/)?(ld-|lib(c|m|dl|rt|pthread|atomic|gcc_s|stdc\+\+|resolv|nss_\w+)[.-])/

function refuse(problem) {
  console.error(`error: cannot pack \`${process.execPath}\`: ${problem}`)
  console.error(
    "  hint: run this with one of the Node project's own builds, which are whole in one file; nvm installs those",
  )
  process.exit(65)
}

function nodeLicence() {
  const places = ['LICENSE', 'share/doc/node/LICENSE', 'share/doc/nodejs/LICENSE'].map((it) => join(nodePrefix, it))
  const isNodes = (path) => existsSync(path) && readFileSync(path, 'utf8').startsWith('Node.js is licensed')
  return places.find(isNodes) ?? refuse(`its licence is not in \`${nodePrefix}\``)
}

function requireWholeNode() {
  const { sharedObjects } = process.report.getReport()
  const needed = sharedObjects.filter(
    (it) => !SYSTEM_LIBRARY.test(it) && ![process.execPath, binding].includes(resolve(it.replace('\\\\?\\', ''))),
  )
  if (needed.length > 0)
    refuse(`it needs libraries that other machines lack: ${needed.map((it) => basename(it)).join(', ')}`)
}

/** Makes both programs start the packed Node, wherever the archive is unpacked. install.sh puts the path itself there. */
function usePackedNode(launcher) {
  const line = 'tpkg_node=$(readlink -f -- "$0") && tpkg_node=${tpkg_node%/*}/../node/bin/node'
  writeFileSync(
    launcher,
    readFileSync(launcher, 'utf8').replace(/^tpkg_node=.*/m, () => line),
  )
}

function gather(top, licence) {
  const copy = (from, to, filter) =>
    cpSync(resolve(root, from), join(top, to), { recursive: true, dereference: true, filter })
  for (const name of ['package.json', 'README.md', 'LICENSE', 'docs', ...readJson('package.json').files])
    copy(name, name)

  // Each package holds its own licence. Those inside it are entries of the lock file too.
  const isWanted = (path) =>
    basename(path) !== 'node_modules' && (!path.endsWith('.node') || basename(path) === basename(binding))
  for (const [dir, { dev, optional }] of Object.entries(readJson('package-lock.json').packages)) {
    if (dir !== '' && !dev && !(optional && !existsSync(join(root, dir)))) copy(dir, dir, isWanted)
  }
  if (basename(dirname(binding)) !== 'prebuilds') copy(binding, `node_modules/.cache/tpkg/${basename(binding)}`)

  copy(process.execPath, isWindows ? 'node/bin/node.exe' : 'node/bin/node')
  copy(licence, 'node/LICENSE')
  // With these a system that is too old for the binding can compile its own.
  for (const name of ['node_api.h', 'node_api_types.h', 'js_native_api.h', 'js_native_api_types.h']) {
    const header = `include/node/${name}`
    if (existsSync(join(nodePrefix, header))) copy(join(nodePrefix, header), `node/${header}`)
  }
  usePackedNode(join(top, 'bin/run.js'))
}

requireWholeNode()
const licence = nodeLicence()
const out = process.argv[2] ? resolve(process.env.INIT_CWD ?? '.', process.argv[2]) : join(root, 'release')
const name = `tpkg-${readJson('package.json').version}-${process.platform}-${process.arch}.tar.gz`
const file = join(out, name)
const staging = mkdtempSync(join(tmpdir(), 'tpkg-archive-'))
try {
  gather(join(staging, 'tpkg'), licence)
  mkdirSync(out, { recursive: true })
  await create({ file, cwd: staging, gzip: true, portable: true }, ['tpkg'])
} finally {
  rmSync(staging, { recursive: true, force: true })
}
writeFileSync(`${file}.sha256`, `${createHash('sha256').update(readFileSync(file)).digest('hex')}  ${name}\n`)
if (!isWindows) cpSync(join(root, 'install.sh'), join(out, 'install.sh'))
console.log(file)
