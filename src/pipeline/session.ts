/** Opens what an operation needs, and closes it afterwards. */
import { setMaxListeners } from 'node:events'
import { cancelled, throwIfCancelled, toTpkgError, TpkgError } from '../base/errors'
import { realpathOf, statOf } from '../files/status'
import type { Context } from '../inputs/context'
import { Reader } from '../inputs/reader'
import { requireBinding } from '../binding/binding'
import { resolve } from '../os/path'
import type { Located } from '../packages/located'
import { ownRoots } from '../packages/roots'
import { openProject, type PlanOptions, type Project } from '../plan/project'
import { cacheSettings } from '../remote/settings'
import type { CommandRun } from '../snapshot/run'
import { Cache, type Session } from '../workcache/cache'
import type { CommonOptions, PackageOptions } from './options'

export interface OperationContext extends Context {
  /** The run that takes the command's snapshot; absent for a command that has none. */
  commandRun?: CommandRun
}

export type Operation<Options, Result> = (context: OperationContext, options: Options) => Promise<Result>

/** Runs an operation for a caller. Whatever goes wrong comes out as a `TpkgError`. */
export async function operate<Options extends CommonOptions, Result>(
  operation: Operation<Options, Result>,
  options: Options,
  from: Pick<OperationContext, 'reader' | 'commandRun' | 'inheritance'> = {
    reader: new Reader({ ...(options.env ?? process.env) }),
  },
): Promise<Result> {
  // Every child process listens on the signal, so a private one is used, on which Node's listener limit can be lifted.
  const own = new AbortController()
  const abort = (): void => own.abort(options.signal?.reason)
  setMaxListeners(0, own.signal)
  options.signal?.addEventListener('abort', abort)
  try {
    throwIfCancelled(options.signal)
    const cwd = realpathOf(resolve(options.cwd ?? '.'))
    if (!statOf(cwd)?.isDirectory()) throw new TpkgError('usage', `\`${cwd}\` is not a directory`)
    return await operation({ ...from, cwd, signal: own.signal, emit: options.onEvent ?? (() => undefined) }, options)
  } catch (error) {
    throw own.signal.aborted ? cancelled() : toTpkgError(error)
  } finally {
    options.signal?.removeEventListener('abort', abort)
  }
}

/** Opens the local cache, with the team's behind it if one is set. The team cache's code is loaded only then. */
export async function openCache(context: Context, { offline }: { offline?: boolean } = {}): Promise<Cache> {
  await requireBinding(context)
  if (offline || !context.reader.env('TPKG_REMOTE_CACHE')) return Cache.open(context)
  const { TeamCache } = await import('../remote/team-cache')
  const settings = cacheSettings(context.reader)
  const cache = Cache.open(context)
  cache.remote = new TeamCache(context, cache, settings)
  return cache
}

export async function withCache<T>(
  context: Context,
  { offline, frozen }: { offline?: boolean; frozen?: boolean },
  body: (session: Session) => Promise<T>,
): Promise<T> {
  const cache = await openCache(context, { offline: offline || frozen })
  try {
    return await body({ ...context, cache })
  } finally {
    await cache.close()
  }
}

/** For a command that works on the user's own packages, and has no build of its own. */
export function withOwnPackages<T>(
  context: Context,
  options: PackageOptions & PlanOptions,
  body: (project: Project, roots: Located[]) => Promise<T>,
): Promise<T> {
  return withCache(context, options, async (session) => {
    // Each package of a workspace may fetch the same repository, or have the same to say.
    const said = new Set<string>()
    const emit: Session['emit'] = (event) => {
      const text = (event.type === 'warning' || event.type === 'status') && JSON.stringify(event)
      if (!text || !said.has(text)) session.emit(event)
      if (text) said.add(text)
    }
    const project = await openProject({ ...session, emit }, options)
    return body(project, await ownRoots(project, options.packages))
  })
}
