/** Finds or compiles SQLite's binding where no installed one loads: on Node 20, and on systems without a prebuilt one. */
import { accessSync, constants, mkdirSync } from 'node:fs'
import { TpkgError } from '../base/errors'
import { unique } from '../base/text'
import { bindingInUse, compiledBindingName, loadBinding } from '../files/sqlite'
import { succeeds } from '../files/write'
import type { Context } from '../inputs/context'
import { join } from '../os/path'
import { cacheHome, versionedDir } from '../workcache/settings'
import { compileBinding } from './compile'

/** Call this before opening a database or taking a lock. Compiles a binding if none loads, and returns the file in use. */
export async function requireBinding(context: Context): Promise<string> {
  const inUse = bindingInUse() ?? userBindings(context).find((file) => loadBinding(file) === undefined)
  if (inUse) return inUse
  const dirs = userDirs(context)
  const dir = dirs.find(canWriteIn)
  if (!dir) {
    throw new TpkgError('io', `cannot write \`${dirs.at(-1)}\`, where SQLite's binding is to be kept`, {
      hint: 'set TPKG_CACHE_DIR to a directory that can be written',
    })
  }
  const file = join(dir, compiledBindingName())
  await compileBinding(context, file)
  return file
}

/** The files in which a binding that was compiled for this user may be. */
export function userBindings(context: Context): string[] {
  return userDirs(context).map((dir) => join(dir, compiledBindingName()))
}

/** The default cache comes first, so that a new `TPKG_CACHE_DIR` does not compile the binding again. */
function userDirs({ reader: { environment }, cwd }: Context): string[] {
  const homes = [{ ...environment, TPKG_CACHE_DIR: undefined } as typeof environment, environment].map((env) =>
    cacheHome((name) => env[name], cwd),
  )
  return unique(homes).map((home) => join(versionedDir(home), 'sqlite'))
}

function canWriteIn(dir: string): boolean {
  return succeeds(() => {
    mkdirSync(dir, { recursive: true, mode: 0o700 })
    accessSync(dir, constants.W_OK)
  })
}
