/**
 * What the last run of a command read, printed and built, and the one comparison of that with the present. The entry loads
 * this before anything else, so it imports little.
 */
import type { Stats } from 'node:fs'
import { remembered } from '../base/memo'
import { isDigest } from '../files/hash'
import { fingerprint, stampOf, trustedStampOf } from '../files/stamps'
import { fileTypeOf, statOf } from '../files/status'
import { PATH_INPUTS, withPrefix, type ReadInput } from '../inputs/kinds'
import { os } from '../os'
import type { Command, Env } from '../os/operating-system'

export interface Snapshot {
  /** Read inputs, and `absences`: for a directory, the names that it lacks, joined with slashes. */
  inputs: ReadInput<ReadInput['kind'] | 'absences'>[]
  variables: string[]
  /** A fingerprint of their values. */
  values: string
  /** What a command line was parsed to, which holds whatever else has changed. */
  call?: unknown
  /** Absent if the run failed, or cannot be repeated. */
  answer?: Answer
  /** The plan and the finished units, as `build.ts` writes them. They are parsed only by a run that needs them. */
  build?: Buffer
}

/** All that a run does when it finds nothing changed. */
export interface Answer {
  stdout: string
  stderr: string
  /** A program to start afterwards. */
  launch?: Command
  /** The cache directories that it may read. */
  pins?: string[]
}

export interface Comparison {
  /** `edited`: only the contents of sources differ. `changed`: something else does, so that nothing can be taken over. */
  verdict: 'same' | 'edited' | 'changed'
  /** Unless changed, it has the present stamps and digests. It is the very object that was given if none of those differ. */
  snapshot: Snapshot
  /** The sources that differ. */
  edited: string[]
}

/** What a command that has never run starts from. */
export const FIRST_RUN: Comparison = {
  verdict: 'changed',
  snapshot: { inputs: [], variables: [], values: '' },
  edited: [],
}

/** Whether the user has asked that no snapshot be trusted. */
export function isVerifying(env: Env): boolean {
  return env.TPKG_VERIFY === '1'
}

export function fingerprintVariables(given: Env, names: string[]): string {
  const env = os.variablesOf(given)
  const values = names
    .map((name) => os.variableName(name))
    .map((name) => (name.endsWith('*') ? withPrefix(env, name.slice(0, -1)) : (env[name] ?? null)))
  return fingerprint(JSON.stringify(values))
}

/** Files are hashed, and directories listed, only where their stamps differ. */
export async function compare(snapshot: Snapshot, env: Env): Promise<Comparison> {
  const changed: Comparison = { verdict: 'changed', snapshot, edited: [] }
  if (fingerprintVariables(env, snapshot.variables) !== snapshot.values) return changed
  const edited: string[] = []
  const renewed = new Map<unknown, Snapshot['inputs'][number]>()
  // Many paths are inputs of two kinds.
  const statuses = new Map<string, Stats | undefined>()
  for (const input of snapshot.inputs) {
    const { kind, name } = input
    const isStamped = input.stamp !== undefined || kind === 'fileType'
    const stats = isStamped ? remembered(statuses, name, () => statOf(name)) : undefined
    if (kind === 'fileType' ? fileTypeOf(stats) === input.value : stampOf(stats) === input.stamp) continue
    // A directory such as the temporary one changes all the time, so its new stamp is not worth writing down.
    if (kind === 'absences') {
      if (input.value.split('/').some((absent) => statOf(`${name}/${absent}`))) return changed
      continue
    }
    const stamp = trustedStampOf(stats)
    const value = kind === 'answer' ? await askAgain(name, env) : PATH_INPUTS[kind](name)
    if (value !== input.value) {
      if (input.asSource !== 'only' || !isDigest(value) || !isDigest(input.value)) return changed
      edited.push(name)
    }
    if (input.stamp !== undefined) renewed.set(input, { ...input, stamp, value })
  }
  return {
    verdict: edited.length > 0 ? 'edited' : 'same',
    snapshot: renewed.size > 0 ? { ...snapshot, inputs: snapshot.inputs.map((it) => renewed.get(it) ?? it) } : snapshot,
    edited,
  }
}

async function askAgain(command: string, env: Env): Promise<string> {
  const { plainCaller, runProcess } = await import('../process/processes')
  const exit = await runProcess(plainCaller(env), JSON.parse(command) as Command).catch(() => undefined)
  return exit?.code === 0 ? fingerprint(exit.stdout) : 'failed'
}
