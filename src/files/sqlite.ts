/** Loads the native binding of better-sqlite3, once for the whole process, and opens databases with it. */
import Sqlite from 'better-sqlite3'
import { messageOf, TpkgError } from '../base/errors'
import { once } from '../base/memo'
import { os } from '../os'
import { dirname, join } from '../os/path'
import { shipped } from './shipped'
import { statOf } from './status'

/** The library's prebuilt bindings need this version of Node-API. Node 20 has 9, and crashes on loading one. */
export const PREBUILT_NODE_API = 10

let loaded: { file: string; exports: object } | undefined

export const libraryDir = once(() => dirname(require.resolve('better-sqlite3/package.json')))

/** The binding that comes with the library, if it has one for this Node and this system. */
export function prebuiltBinding(): string | undefined {
  if (Number(process.versions.napi) < PREBUILT_NODE_API) return undefined
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- The library does not export this file.
  const library = require(join(libraryDir(), 'lib/binding.js')) as { getPrebuildPath: () => string | null }
  return library.getPrebuildPath() ?? undefined
}

/** The file name of a binding that tpkg has compiled. It fits one release of the library and one major version of Node. */
export function compiledBindingName(): string {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- The bundler would put a copy in each piece.
  const { version } = require(join(libraryDir(), 'package.json')) as { version: string }
  return `better-sqlite3-${version}-node${parseInt(process.versions.node)}-${os.name}-${process.arch}.node`
}

/** Where a checkout, or an archive that has its own Node, keeps a compiled binding. */
export function shippedBinding(): string {
  return shipped(`node_modules/.cache/tpkg/${compiledBindingName()}`)
}

/** Loads a binding. Returns why it cannot be loaded, if so. */
export function loadBinding(file: string): string | undefined {
  if (!statOf(file)) return 'there is no such file'
  const module = { exports: {} }
  try {
    process.dlopen(module, file)
  } catch (error) {
    return messageOf(error)
  }
  loaded ??= { file, exports: module.exports }
  return undefined
}

/** The file of the binding in use. If there is none yet, those that were installed with tpkg are tried. */
export function bindingInUse(): string | undefined {
  const prebuilt = loaded ? undefined : prebuiltBinding()
  if (prebuilt) loadBinding(prebuilt)
  if (!loaded) loadBinding(shippedBinding())
  return loaded?.file
}

/** Opens or creates a database. A statement waits up to `timeout` milliseconds for another connection. */
export function openSqlite(path: string, timeout: number): Sqlite.Database {
  if (!bindingInUse()) {
    throw new TpkgError('tool-not-found', `there is no SQLite binding for Node ${process.version}`, {
      hint: 'run `tpkg doctor`',
    })
  }
  // The library takes a loaded binding too, though its types allow only a path.
  return new Sqlite(path, { timeout, nativeBinding: loaded?.exports as unknown as string })
}
