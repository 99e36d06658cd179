/** Keeps the snapshot of one command in the cache: a line of JSON, a line with its checksum, and the build. */
import { readFileSync, rmSync } from 'node:fs'
import { attempt } from '../base/attempt'
import { checksum, fingerprint, stampOf } from '../files/stamps'
import { entriesOf, statOf } from '../files/status'
import { writeQuietly } from '../files/write'
import { os } from '../os'
import type { Env } from '../os/operating-system'
import { dirname, join } from '../os/path'
import { isDevice } from '../process/terminal'
import { Bucket, cacheHome, versionedDir } from '../workcache/settings'
import { compare, FIRST_RUN, type Comparison, type Snapshot } from './snapshot'

/** The commands that have snapshots. `test` and `bench` have an answer only if they start no program. */
export const SNAPSHOT_COMMANDS = ['build', 'check', 'clippy', 'doc', 'run', 'test', 'bench', 'tool run']

/** Whether the environment stands for `--explain`. */
export function asksToExplain(env: Env): boolean {
  return env.TPKG_EXPLAIN === '1'
}

export function snapshotsDir(env: Env, cwd: string): string {
  return join(versionedDir(cacheHome((variable) => env[variable], cwd)), Bucket.Snapshots)
}

export class SnapshotFile {
  private readonly signature: string
  private readonly path: string

  constructor(
    command: string[],
    cwd: string,
    private readonly env: Env,
  ) {
    // A snapshot holds the parsed line, so the variable makes another line of it, as the flag does.
    const name = JSON.stringify([command, cwd, [1, 2].map((fd) => isDevice(fd)), asksToExplain(env)])
    // The stamp of tpkg's own code keeps one release from trusting another's snapshots.
    this.signature = `${name} ${stampOf(statOf(__filename))}`
    this.path = join(snapshotsDir(env, cwd), fingerprint(name))
  }

  /** Compares the stored snapshot, if there is one, with the present. */
  async compare(): Promise<Comparison> {
    const snapshot = this.read()
    if (!snapshot) return FIRST_RUN
    if (!snapshot.answer && !snapshot.build) return { ...FIRST_RUN, snapshot }
    const comparison = await compare(snapshot, this.env)
    // Otherwise every repeat would hash the files that were only touched.
    if (comparison.verdict === 'same' && comparison.snapshot !== snapshot) this.write(comparison.snapshot)
    return comparison
  }

  write({ build = Buffer.alloc(0), ...rest }: Snapshot): void {
    const head = Buffer.from(JSON.stringify({ ...rest, signature: this.signature }))
    writeQuietly(this.path, Buffer.concat([head, Buffer.from(`\n${checksum(head)}\n`), build]))
  }

  /** Asks trimming to spare some cache directories while this process lives, also after it has become another program. */
  pin(names: string[]): void {
    if (names.length === 0) return
    const dir = join(dirname(this.path), '..', Bucket.Scratch)
    // Such a program cannot take its pins back, and repeated runs never trim.
    for (const { name } of entriesOf(dir)) {
      const owner = /^program-(\d+)$/.exec(name)?.[1]
      if (owner && !os.isAlive(Number(owner))) attempt(() => rmSync(join(dir, name)))
    }
    writeQuietly(join(dir, `program-${process.pid}`), names.join('\n'))
  }

  private read(): Snapshot | undefined {
    try {
      const bytes = readFileSync(this.path)
      const head = bytes.subarray(0, bytes.indexOf('\n'))
      const check = `\n${checksum(head)}\n`
      const end = head.length + check.length
      if (bytes.toString('latin1', head.length, end) !== check) return undefined
      const stored = JSON.parse(head.toString()) as Snapshot & { signature: string }
      if (stored.signature !== this.signature) return undefined
      // The build has a digest of its own, since a run that finds nothing changed does not read it.
      return { ...stored, build: end < bytes.length ? bytes.subarray(end) : undefined }
    } catch {
      return undefined
    }
  }
}
