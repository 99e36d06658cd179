// Times the trimming that a build does in a full cache of many results: npm run bench:trim -- [COUNT]
import { createHash } from 'node:crypto'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import Sqlite from 'better-sqlite3'
import { binding } from '../scripts/binding.mjs'
import { median, timed } from './tools.mjs'

const count = Number(process.argv[2] ?? 100_000)
const BLOB_BYTES = 200_000
const top = mkdtempSync(join(tmpdir(), 'tpkg-bench-'))
const [project, cache] = [join(top, 'app'), join(top, 'cache')]
const digestOf = (text) => createHash('sha256').update(text).digest('hex')

let edits = 0
function edit(max) {
  writeFileSync(join(project, 'main.rs'), `fn main() { println!("${edits++}"); }`)
  const bin = fileURLToPath(new URL('../bin/run.js', import.meta.url))
  return timed([process.execPath, bin, 'build'], project, { TPKG_CACHE_DIR: cache, TPKG_CACHE_MAX: String(max) })
    .seconds
}

/** Each result has two files, which are empty on the disk but count as large. */
function fill() {
  const db = new Sqlite(join(cache, 'v1/workcache.db'), { nativeBinding: binding })
  const insert = (table, columns) => db.prepare(`INSERT INTO ${table} VALUES (${Array(columns).fill('?')})`)
  const [results, uses, blobs, holds] = [
    insert('results', 2),
    insert('uses', 6),
    insert('blobs', 2),
    insert('holds', 2),
  ]
  const add = (n) => {
    const id = digestOf(`result ${n}`)
    results.run(id, ' '.repeat(2000))
    uses.run(id, digestOf(`key ${n}`), '', '', n, 2000)
    for (const digest of ['rlib', 'rmeta'].map((name) => digestOf(`${name} ${n}`))) {
      blobs.run(digest, BLOB_BYTES)
      holds.run(id, digest)
      mkdirSync(join(cache, 'v1/blobs', digest.slice(0, 2)), { recursive: true })
      writeFileSync(join(cache, 'v1/blobs', digest.slice(0, 2), digest), '')
    }
  }
  db.transaction(() => Array.from({ length: count }, (_, n) => add(n)))()
  db.close()
}

try {
  mkdirSync(project)
  const [roomy, tight] = [4 * count * BLOB_BYTES, count * BLOB_BYTES]
  const series = (max) => Array.from({ length: 5 }, () => edit(max))
  const empty = median(series(roomy))
  fill()
  const [full, trimming] = [median(series(roomy)), series(tight)]
  console.log(`An edit takes ${empty.toFixed(2)} s in an empty cache, and ${full.toFixed(2)} s with ${count} results.`)
  console.log(
    `While they are twice what may stay, it takes ${median(trimming).toFixed(2)} s, and at most ${Math.max(...trimming).toFixed(2)} s.`,
  )
} finally {
  rmSync(top, { recursive: true, force: true })
}
