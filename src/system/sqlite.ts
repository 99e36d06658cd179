import Sqlite from 'better-sqlite3'
import { errno, TpkgError } from './errors'
import { once } from './memo'
import { shipped } from './shipped'

/** The library would search a dozen places for it, which takes longer than loading it. */
const binding = once(() => require.resolve('better-sqlite3/build/Release/better_sqlite3.node'))

/** Opens or creates a database. A statement waits up to `timeout` milliseconds for another connection. */
export function openSqlite(path: string, timeout: number): Sqlite.Database {
  try {
    return new Sqlite(path, { timeout, nativeBinding: binding() })
  } catch (error) {
    if (!['ERR_DLOPEN_FAILED', 'MODULE_NOT_FOUND'].includes(errno(error) ?? '')) throw error
    throw new TpkgError('tool-not-found', `tpkg's SQLite binding was not built for this Node, ${process.version}`, {
      hint: `run \`npm rebuild better-sqlite3\` in \`${shipped('.')}\``,
    })
  }
}
