/** Starts the one program that a command has built, or leaves that to the process once the operation has ended. */
import { shortHash } from '../files/hash'
import { isWithin } from '../files/paths'
import type { Command } from '../os/operating-system'
import { dirname, join, relative, systemForm } from '../os/path'
import { publicName } from '../unit/file-names'
import type { CompileUnit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { restoreFile } from '../workcache/restore'
import { CACHE_DIRS } from '../workcache/settings'
import type { ProgramOptions } from './options'
import { programOf, runProgram, type ProgramResult } from './programs'
import type { Build } from './request'

export interface LaunchOptions extends ProgramOptions {
  /** @internal Gets the program's command, less its arguments, so that the snapshot can start it again. */
  onLaunch?: (command: Command, pins: string[]) => void
  /** @internal Gets the whole command in place of its being run, if it can be started after the operation has ended. */
  startLater?: (command: Command, pins: string[]) => void
  /** @internal Gets the signal that ended the program. */
  onSignal?: (signal: NodeJS.Signals) => void
}

export interface Launchable {
  command: Command
  /** Whether it loads shared libraries from the build's own directory of dependencies. */
  loadsDependencies: boolean
}

export async function launch(
  session: Session,
  { command, loadsDependencies }: Launchable,
  options: LaunchOptions,
): Promise<ProgramResult> {
  // The program may run for long, so the database is flushed and the stable directories are released first.
  session.cache.db.flush()
  if (loadsDependencies) session.reader.unrepeatable()
  else session.cache.scratch.releaseStableDirs()
  const pins = [...session.cache.directories.pinned]
  options.onLaunch?.(command, pins)
  const whole = { ...command, args: [...command.args, ...(options.args ?? [])] }
  // The directory of dependencies and a temporary cache last only as long as the session.
  if (options.startLater && !loadsDependencies && !session.cache.temporary) {
    session.emit({ type: 'command', program: whole.program, args: whole.args, cwd: whole.cwd })
    options.startLater(whole, pins)
    return { exitCode: 0, stdout: '', stderr: '' }
  }
  return runProgram(session, whole, options, ({ signal }) => signal && options.onSignal?.(signal))
}

/** The path of a built program. One that is not placed gets a copy in the cache. */
export async function pathToStart(build: Build, unit: CompileUnit): Promise<string> {
  const { session } = build.scheduler.buildContext
  const { source, placed } = (await programOf(build, unit)) ?? {}
  if (placed !== undefined)
    return build.project.targetDir && isWithin(dirname(dirname(placed)), session.cwd)
      ? systemForm(relative(session.cwd, placed))
      : placed
  if (!source) return unit.name
  const cacheName = `${CACHE_DIRS.out}/program-${shortHash([source.file.digest, source.patch?.id])}`
  const program = join(
    session.cache.directories.claim(cacheName),
    publicName(unit, source.file.name, unit.name) ?? unit.name,
  )
  if (await restoreFile(session, source, program)) session.cache.directories.measure(cacheName)
  return program
}
