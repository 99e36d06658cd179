import Sqlite from 'better-sqlite3'

/** Opens or creates a database. A statement waits up to `timeout` milliseconds for another connection. */
export function openSqlite(path: string, timeout: number): Sqlite.Database {
  return new Sqlite(path, { timeout })
}
