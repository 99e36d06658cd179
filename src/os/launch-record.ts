/** Reads what the shell's part of `bin/run.js` wrote down about the process before Node changed it. */
import { fstatSync } from 'node:fs'
import { attempt } from '../base/attempt'
import { decodeList } from '../base/bytes'
import type { Env, ProcessState } from './operating-system'

export interface LaunchRecord {
  state: ProcessState
  /** The variables that the shell was given, where the system could tell. */
  env?: Env
}

const PREFIX = 'TPKG_LAUNCH_'
const SIGHUP = 1
const SIGPIPE = 13

/** Takes the record's variables out of `env`. There are none if Node was started directly. */
export function takeLaunchRecord(env: Env): LaunchRecord | undefined {
  const take = (name: string | number): string | undefined => {
    const value = env[PREFIX + name]
    if (value !== undefined) delete env[PREFIX + name]
    return value
  }
  const open = take('OPEN')
  if (open === undefined) return undefined
  const descriptors = (open.match(/\d+/g) ?? []).map(Number).filter((it) => attempt(() => fstatSync(it)))
  let dump = ''
  for (let i = 1, part; (part = take(i)) !== undefined; i++) dump += part
  const [limit, survived] = take('PROBE')?.split('\n') ?? []
  const probed = { ignored: survived ? [SIGHUP] : [], blocked: [], openFiles: Number(limit) || undefined }
  const { env: given, ...state } = readDump(dump) ?? { ...probed, env: undefined }
  return { state: { ...state, descriptors }, env: given }
}

/** The dump is of Linux's `environ`, `status` and `limits`, in numbers of eight bytes. One that was cut short is of no use. */
function readDump(dump: string): (Omit<ProcessState, 'descriptors'> & { env: Env }) | undefined {
  const bytes = Buffer.from(dump.replaceAll(' ', ''), 'hex')
  if (bytes.length % 8 !== 0) return undefined
  const isLittleEndian = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1
  if (isLittleEndian) bytes.swap64()
  // The last number is filled up with zeros.
  const end = bytes.lastIndexOf(0, -8) + 1
  const text = bytes.toString('latin1', end)
  const [, blocked, ignored, limit] = /^SigBlk:\s(\w+)\nSigIgn:\s(\w+)$[^]*^Max open files +(\w+) /m.exec(text) ?? []
  if (blocked === undefined || ignored === undefined) return undefined

  const env: Env = {}
  for (const entry of decodeList(bytes.subarray(0, end))) {
    const at = entry.indexOf('=', 1)
    if (at > 0) env[entry.slice(0, at)] = entry.slice(at + 1)
  }
  return {
    env,
    blocked: signalsIn(blocked),
    // Cargo starts every program with the default for SIGPIPE.
    ignored: signalsIn(ignored).filter((it) => it !== SIGPIPE),
    openFiles: Number(limit) || undefined,
  }
}

function signalsIn(mask: string): number[] {
  const bits = [...BigInt(`0x${mask}`).toString(2)].reverse()
  return bits.flatMap((bit, i) => (bit === '1' ? [i + 1] : []))
}
