/** The variables by which make and Cargo tell their children of a jobserver. */
import { statOf } from '../files/status'
import { os } from '../os'
import type { Env } from '../os/operating-system'

const VARIABLES = ['CARGO_MAKEFLAGS', 'MAKEFLAGS', 'MFLAGS']

export interface InheritedJobserver {
  pipe: string
  /** The pipe's descriptors, unless it has a name. */
  descriptors: number[]
}

function addressIn(env: Env): string | undefined {
  const flags = VARIABLES.map((name) => env[name]).find((it) => it !== undefined) ?? ''
  return [...flags.matchAll(/--jobserver-(?:auth|fds)=(\S+)/g)].at(-1)?.[1]
}

/** On Windows, the name of the semaphore of a make or Cargo that started this process. */
export function inheritedSemaphore(env: Env): string | undefined {
  return /^[\w.-]{1,200}$/.exec(addressIn(env) ?? '')?.[0]
}

/** The jobserver of a make or Cargo that started this process, if it really passed one down. */
export function inheritedJobserver(env: Env): InheritedJobserver | undefined {
  const [, named, read, write] = /^(?:fifo:(\S+)|(\d+),(\d+))/.exec(addressIn(env) ?? '') ?? []
  if (named !== undefined) return statOf(named)?.isFIFO() ? { pipe: named, descriptors: [] } : undefined
  const pipe = read && os.inheritedPipe(Number(read), Number(write))
  return pipe ? { pipe, descriptors: [Number(read), Number(write)] } : undefined
}

/** What Cargo tells a program that has the jobserver under the same name or numbers as itself. */
export function jobserverVariables({ pipe, descriptors }: InheritedJobserver): Env {
  const address = descriptors.join() || `fifo:${pipe}`
  return { CARGO_MAKEFLAGS: `-j --jobserver-fds=${address} --jobserver-auth=${address}` }
}

/** A tool does not inherit the descriptors of make's jobserver, so it must not be told their numbers. */
export function withoutJobserver(env: Env): Env {
  const stale = VARIABLES.filter((name) => env[name]?.includes('--jobserver-'))
  const cleaned = stale.map((name): [string, string | undefined] => [
    name,
    env[name]?.replace(/(\s+-j\d*)?\s*--jobserver-(auth|fds)=-?\d+,-?\d+/g, ''),
  ])
  return stale.length === 0 ? env : { ...env, ...Object.fromEntries(cleaned) }
}
