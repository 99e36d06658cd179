/**
 * What a command line looked at and printed the last time. If none of that has changed, the answer is known, and nothing
 * else of tpkg has to load. So this file imports next to nothing.
 */
import { closeSync, mkdirSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fingerprint, isDevice, stampOf, statOf, variablesOf, type Env, type Fact } from '../system/facts'
import type { EarlierRun, Observed } from '../system/observed'
import type { Command } from '../system/process'
import { recheck, type Edit } from '../system/recheck'
import { cacheHome, REPLAYS, SCRATCH, versionedDir } from './settings'

/** The commands that can be replayed. `test` and `bench` can be when they start no program, as when every pass is cached. */
export const REPLAYED = ['build', 'check', 'clippy', 'doc', 'run', 'test', 'bench']

export interface Answer {
  stdout: string
  stderr: string
  /** A program to start afterwards. */
  launch?: Command
  /** The cache directories that it may read. */
  pins?: string[]
}

export interface Verdict {
  /** The last answer, if it still holds. */
  answer?: Answer
  /** What a new run can take over from the last. */
  earlier: EarlierRun
}

export interface Replay<Call> {
  /** What the arguments were parsed to, which spares parsing them again even when something has changed. */
  call: Call
  facts: Fact[]
  variables: string[]
  /** A fingerprint of their values. */
  values: string
  /** What the build kept for the next one. It follows the line of JSON in the file, and a repeat does not parse it. */
  kept?: Buffer
  /** Absent if the last run failed, or cannot be repeated. */
  answer?: Answer
  /** The edits that lie between the run before and this one, if this one resumed it. */
  edits: Edit[]
}

/** It has room for other things too that only save time. */
export function replaysDir(env: Env, cwd: string): string {
  return join(versionedDir(cacheHome((variable) => env[variable], cwd)), REPLAYS)
}

export class ReplayFile<Call> {
  private readonly signature: string
  private readonly path: string

  /** `program` is the file that tpkg runs from: another release never trusts this one's replays. */
  constructor(
    args: string[],
    cwd: string,
    private readonly env: Env,
    program: string,
  ) {
    const streams = [1, 2].map((fd) => isDevice(fd))
    this.signature = JSON.stringify([args, cwd, streams, stampOf(statOf(program))])
    const name = fingerprint(JSON.stringify([args, cwd, streams]))
    this.path = join(replaysDir(env, cwd), name)
  }

  read(): Replay<Call> | undefined {
    try {
      const bytes = readFileSync(this.path)
      const end = bytes.indexOf('\n')
      const stored: unknown = JSON.parse(bytes.toString('utf8', 0, end))
      const kept = end + 1 < bytes.length ? bytes.subarray(end + 1) : undefined
      return isReplay<Call>(stored, this.signature) ? { ...stored, kept } : undefined
    } catch {
      return undefined
    }
  }

  async check(replay: Replay<Call> | undefined): Promise<Verdict> {
    const { answer, facts = [], variables = [], values, kept } = replay ?? {}
    const earlier = { facts, variables }
    if (!replay || !(answer ?? kept) || variablesOf(this.env, variables) !== values) return { earlier }
    const edits: Edit[] = []
    const verdict = await recheck(facts, this.env, kept && edits)
    if (verdict === 'changed') return { earlier }
    if (!answer || edits.length > 0) return { earlier: { ...earlier, kept: kept && { bytes: kept, edits } } }
    if (verdict === 'touched') this.write({ ...replay, kept: undefined }, kept && [kept])
    return { answer, earlier }
  }

  /** Writes down what a run has seen and kept. */
  save(call: Call, { facts, variables, edits, kept }: Observed, answer?: Answer): void {
    this.write({ call, answer, facts, variables, values: variablesOf(this.env, variables), edits }, kept)
  }

  private write(replay: Replay<Call>, kept: Buffer[] = []): void {
    writeQuietly(this.path, [`${JSON.stringify({ signature: this.signature, ...replay })}\n`, ...kept], 'quickly')
  }

  /** Asks trimming to spare some cache directories while this process lives. Returns the way to take that back. */
  pin(names: string[]): () => void {
    if (names.length === 0) return () => undefined
    const file = join(dirname(this.path), '..', SCRATCH, `replay-${process.pid}`)
    writeQuietly(file, [names.join('\n')])
    return () => rmSync(file, { force: true })
  }
}

/** Only this very program writes this signature, so the outline is enough to tell its file from a damaged one. */
function isReplay<Call>(stored: unknown, signature: string): stored is Replay<Call> {
  const fields = (stored ?? {}) as Record<string, unknown>
  return (
    fields.signature === signature &&
    typeof fields.call === 'object' &&
    [fields.facts, fields.edits].every(Array.isArray)
  )
}

/**
 * What only saves time, and cannot be written, is done without. A file that is replaced `quickly` is absent for an instant:
 * ext4 starts writing one to the disk when it is renamed over another, and the caller has to wait for that.
 */
export function writeQuietly(
  path: string,
  pieces: (string | Buffer)[],
  how: 'atomically' | 'quickly' = 'atomically',
): void {
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    const fd = openSync(`${path}.${process.pid}`, 'w', 0o600)
    try {
      for (const piece of pieces) writeFileSync(fd, piece)
    } finally {
      closeSync(fd)
    }
    if (how === 'quickly') rmSync(path, { force: true })
    renameSync(`${path}.${process.pid}`, path)
  } catch {
    return
  }
}
