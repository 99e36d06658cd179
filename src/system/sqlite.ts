import Sqlite from 'better-sqlite3'
import { errno, messageOf, TpkgError } from './errors'
import { shipped } from './paths'

/** Opens or creates a database. A statement waits up to `timeout` milliseconds for another connection. */
export function openSqlite(path: string, timeout: number): Sqlite.Database {
  try {
    return new Sqlite(path, { timeout })
  } catch (error) {
    if (errno(error) !== 'ERR_DLOPEN_FAILED' && !/bindings file/.test(messageOf(error))) throw error
    throw new TpkgError('tool-not-found', `tpkg's SQLite binding was not built for this Node, ${process.version}`, {
      hint: `run \`npm rebuild better-sqlite3\` in \`${shipped('.')}\``,
    })
  }
}
