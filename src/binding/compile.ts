/** Compiles SQLite's binding from the sources that come with better-sqlite3. It needs no download, Python or make. */
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { outputLines, throwIfCancelled, TpkgError } from '../base/errors'
import { libraryDir, loadBinding, PREBUILT_NODE_API, prebuiltBinding } from '../files/sqlite'
import { entriesOf, statOf } from '../files/status'
import { makeDir, remove, sweepTemporaries, temporaryBeside, writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { which } from '../inputs/lookup'
import { os } from '../os'
import { basename, dirname, join } from '../os/path'
import { runProcess } from '../process/run'

/** How long to wait for another process that began compiling first, and may since have been suspended. */
const PATIENCE_MS = 180_000
/** Parts of SQLite that take long to compile, and that tpkg does not use. */
const UNUSED = /^SQLITE_ENABLE_(FTS|RTREE|GEOPOLY|DBSTAT)/

/** Compiles a binding to `file` and loads it. If another process is compiling one already, waits and uses that. */
export async function compileBinding(context: Context, file: string): Promise<void> {
  const tools = findTools(context)
  const subject = `SQLite's binding for Node ${parseInt(process.versions.node)}; this is done once`
  context.emit({ type: 'status', verb: 'Compiling', subject })
  // tpkg's locks need SQLite, so none can be taken yet. Processes queue by the time in their directories' names.
  const work = makeDir(temporaryBeside(file, String(Date.now())))
  try {
    await waitForEarlier(context, work)
    if (loadBinding(file) === undefined) return
    writeAtomically(file, readFileSync(await build(context, tools, makeDir(work))), true)
  } finally {
    remove(work)
  }
  const problem = loadBinding(file)
  if (problem !== undefined) {
    throw failure(`the SQLite binding that was compiled does not load: ${problem}`, {
      remedy: 'set XDG_CACHE_HOME to a directory from which programs may run, or update Node',
    })
  }
}

async function waitForEarlier({ signal }: Context, work: string): Promise<void> {
  const dir = dirname(work)
  const isEarlier = (name: string): boolean => name < basename(work) && parseInt(name) > Date.now() - PATIENCE_MS
  for (;;) {
    throwIfCancelled(signal)
    sweepTemporaries(dir)
    if (!entriesOf(dir).some(({ name }) => isEarlier(name))) return
    await sleep(100)
  }
}

interface Tools {
  cc: string
  cxx: string
  nodeHeaders: string
}

const GET_COMPILER = 'install a compiler for C and C++20, as with `apt install g++`'

function findTools(context: Context): Tools {
  if (os.sdk === 'msvc')
    throw new TpkgError('unsupported', `on Windows tpkg needs Node 22 or later, and this is ${process.version}`)
  const [cc, cxx] = ['cc', 'c++'].map((name) => which(context, name))
  const needs = `SQLite's binding has to be compiled for Node ${process.version} on this system, and`
  if (!cc || !cxx) throw failure(`${needs} there is no \`${cc ? 'c++' : 'cc'}\``, { remedy: GET_COMPILER })
  const nodeHeaders = join(process.execPath, '../../include/node')
  if (!statOf(join(nodeHeaders, 'node_api.h'))) {
    throw failure(`${needs} Node's headers are not in \`${nodeHeaders}\``, {
      remedy: 'install them, as with `apt install libnode-dev`',
    })
  }
  return { cc, cxx, nodeHeaders }
}

/** Returns the path of the binding, which is in `cwd`. */
async function build(context: Context, { cc, cxx, nodeHeaders }: Tools, cwd: string): Promise<string> {
  const run = async (program: string, args: string[]): Promise<void> => {
    const { code, stderr } = await runProcess(context, { program, args, cwd, env: { TMPDIR: cwd } })
    if (code === 0) return
    const details = outputLines(stderr, 10)
    throw failure(`\`${program}\` cannot compile SQLite's binding`, { remedy: GET_COMPILER, details })
  }
  const library = libraryDir()
  const sqlite = join(library, 'deps/sqlite3')
  const wrappers = dirname(require.resolve('node-addon-api/package.json', { paths: [library] }))
  const settings = readFileSync(join(library, 'deps/defines.gypi'), 'utf8').match(/\b(HAVE|SQLITE)_[^']+/g) ?? []
  const common = ['-c', '-pipe', '-w', '-O1', '-fPIC', '-fvisibility=hidden', '-DNDEBUG']
  const results = await Promise.allSettled([
    run(cc, [...common, ...settings.filter((it) => !UNUSED.test(it)).map((it) => `-D${it}`), `${sqlite}/sqlite3.c`]),
    run(cxx, [
      ...[...common, '-std=c++20', '-DNAPI_DISABLE_CPP_EXCEPTIONS', '-DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS'],
      // The binding holds references to strings. Node-API 10 has those, and Node 20 offers them as experimental.
      Number(process.versions.napi) < PREBUILT_NODE_API ? '-DNAPI_EXPERIMENTAL' : '-DNAPI_VERSION=10',
      ...[nodeHeaders, wrappers, sqlite].map((dir) => `-I${dir}`),
      `${library}/src/better_sqlite3.cpp`,
    ]),
  ])
  for (const result of results) if (result.status === 'rejected') throw result.reason
  await run(cxx, ['better_sqlite3.o', 'sqlite3.o', '-o', 'binding.node', ...os.addonLinkFlags])
  return join(cwd, 'binding.node')
}

function failure(message: string, { remedy, details = [] }: { remedy: string; details?: string[] }): TpkgError {
  const prebuilt = prebuiltBinding()
  const isOldNode = Number(process.versions.napi) < PREBUILT_NODE_API
  return new TpkgError('tool-not-found', message, {
    details: [
      ...(prebuilt ? [`the binding that was installed does not load: ${loadBinding(prebuilt)}`] : []),
      ...details,
    ],
    hint: isOldNode ? `${remedy}; or use Node 22.14 or later, for which the binding comes compiled` : remedy,
  })
}
