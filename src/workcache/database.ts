import { rmSync } from 'node:fs'
import { errno, messageOf } from '../base/errors'
import { remembered } from '../base/memo'
import { openSqlite } from '../files/sqlite'
import type Sqlite from 'better-sqlite3'

const SCHEMA_VERSION = 2

/** Each version only adds to the one before. The table `shelves` lists the directory store, and `holds` says which results need which blobs. */
const SCHEMA = `
  CREATE TABLE IF NOT EXISTS results (id TEXT PRIMARY KEY, body TEXT NOT NULL);
  CREATE TABLE IF NOT EXISTS uses (id TEXT PRIMARY KEY, key TEXT, shape TEXT, state TEXT, used REAL, size INTEGER);
  CREATE INDEX IF NOT EXISTS uses_by_key ON uses (key);
  CREATE TABLE IF NOT EXISTS blobs (digest TEXT PRIMARY KEY, size INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS holds (result TEXT, digest TEXT, PRIMARY KEY (result, digest)) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS holds_by_digest ON holds (digest);
  CREATE TABLE IF NOT EXISTS shelves (name TEXT PRIMARY KEY, used REAL NOT NULL, size INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS stamps (path TEXT PRIMARY KEY, stamp REAL, digest TEXT, used REAL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS history (slot TEXT PRIMARY KEY, result TEXT, declared TEXT, ms REAL, used REAL);
  CREATE TABLE IF NOT EXISTS counters (name TEXT PRIMARY KEY, count INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS drafts (result TEXT PRIMARY KEY, series TEXT, made REAL, size INTEGER) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS drafts_by_series ON drafts (series);
  CREATE INDEX IF NOT EXISTS uses_by_age ON uses (used);
  PRAGMA user_version = ${SCHEMA_VERSION};
`

type Value = string | number

/** How long a write waits for another process in silence, and how long after saying so. */
const SILENT_MS = 1000
const PATIENCE_MS = 30_000

/**
 * The workcache's SQLite database. Nothing in it is precious, so no failure of it fails a build: a damaged file is
 * replaced, and any other error makes a read find nothing and a write do nothing.
 */
export class Database {
  /** Whether it was empty when opened. */
  created = false
  private db: Sqlite.Database
  private statements = new Map<string, Sqlite.Statement>()
  /** Set while another process has held the database for too long, so that no further write waits for it. */
  private hasGivenUp = false
  private deferred: [sql: string, values: Value[]][] = []

  constructor(
    private readonly path: string,
    private readonly onTrouble: (problem: string) => void,
    private readonly onWait: () => void,
  ) {
    try {
      this.db = this.open()
    } catch (error) {
      if (!isDamage(error)) throw error
      this.db = this.replace()
    }
  }

  all<Row>(sql: string, ...values: Value[]): Row[] {
    return this.guard(() => this.statement(sql).all(...values) as Row[]) ?? []
  }

  get<Row>(sql: string, ...values: Value[]): Row | undefined {
    return this.guard(() => this.statement(sql).get(...values) as Row | undefined)
  }

  /** Runs the statements in one transaction, after those that were deferred. */
  write(more: [sql: string, values: Value[]][]): void {
    if (more.length > 0) this.commit([...this.deferred.splice(0), ...more])
  }

  private commit(statements: [sql: string, values: Value[]][]): void {
    const runAll = (): void => statements.forEach(([sql, values]) => this.statement(sql).run(...values))
    const commitWithin = (ms: number): void => {
      this.db.exec(`PRAGMA busy_timeout = ${ms}`)
      this.db.transaction(runAll).immediate()
      this.hasGivenUp = false
    }
    this.guard(() => {
      try {
        commitWithin(this.hasGivenUp ? 0 : SILENT_MS)
      } catch (error) {
        if (this.hasGivenUp || !errno(error)?.startsWith('SQLITE_BUSY')) throw error
        this.onWait()
        this.hasGivenUp = true
        commitWithin(PATIENCE_MS)
      } finally {
        this.db.exec(`PRAGMA busy_timeout = ${PATIENCE_MS}`)
      }
    })
  }

  /** Queues a write that may be lost without harm, for `flush`. */
  defer(sql: string, ...values: Value[]): void {
    this.deferred.push([sql, values])
  }

  flush(): void {
    if (this.deferred.length > 0) this.commit(this.deferred.splice(0))
  }

  /** Replaces the database if SQLite finds fault with it. */
  check(): boolean {
    if (this.get<{ quick_check: string }>('PRAGMA quick_check')?.quick_check === 'ok') return true
    this.db.close()
    this.db = this.replace()
    return false
  }

  close(): void {
    this.flush()
    this.db.close()
  }

  private open(): Sqlite.Database {
    for (let attempt = 1; ; attempt++) {
      const db = openSqlite(this.path, PATIENCE_MS)
      try {
        db.exec('PRAGMA synchronous = OFF')
        const version = Number(db.pragma('user_version', { simple: true }))
        if (version < SCHEMA_VERSION) {
          this.created = version === 0
          db.exec(`PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; BEGIN IMMEDIATE; ${SCHEMA} COMMIT`)
        }
        return db
      } catch (error) {
        db.close()
        // Changing the journal mode does not wait for other processes that are creating the same file.
        if (!errno(error)?.startsWith('SQLITE_BUSY') || attempt === 100) throw error
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5 + Math.random() * 20)
      }
    }
  }

  private replace(): Sqlite.Database {
    this.onTrouble('the cache database was damaged and has been started afresh')
    for (const suffix of ['-wal', '-shm', '']) rmSync(this.path + suffix, { force: true })
    this.statements = new Map()
    return this.open()
  }

  private statement(sql: string): Sqlite.Statement {
    return remembered(this.statements, sql, () => this.db.prepare(sql))
  }

  private guard<T>(action: () => T): T | undefined {
    try {
      return action()
    } catch (error) {
      if (!errno(error)?.startsWith('SQLITE_')) throw error
      if (isDamage(error)) {
        this.db.close()
        this.db = this.replace()
      } else this.onTrouble(`cannot use the cache database: ${messageOf(error)}`)
      return undefined
    }
  }
}

function isDamage(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB|IOERR_SHORT_READ|ERROR)/.test(errno(error) ?? '')
}
