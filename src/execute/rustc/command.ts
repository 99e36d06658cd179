/** The whole command line of a run of rustc. */
import type { Command, Env } from '../../os/operating-system'
import { linksWithoutHash } from '../../unit/file-names'
import { remapArguments } from '../source-paths/remap'
import { externArguments, libraryPathEnvironment, sourceArgument, spelledAsCargo } from './arguments'
import type { Prepared } from './prepared'

/** The flags that say where rustc writes: its outputs, its incremental state, and the linker's list of what it read. */
export function placeArguments(out: string, state?: string, linkerList?: string): string[] {
  return [
    ...['--out-dir', out],
    ...(state ? [`-Cincremental=${state}`] : []),
    ...(linkerList ? [`-Clink-arg=-Wl,--dependency-file=${linkerList}`] : []),
  ]
}

/** `anchor` is where rustc runs: the package's anchor, or its mirror. `source` replaces the crate's root file. */
export function commandOf(
  prepared: Prepared,
  { anchor, source, depsDir = prepared.build.depsDir }: { anchor: string; source?: string; depsDir?: string },
  places: string[],
): Command & { env: Env } {
  const { unit, dependencyOutputs } = prepared
  const args = [
    source ?? sourceArgument(unit, anchor),
    // These come first, so that the user's own remapping wins.
    ...remapArguments(prepared, anchor),
    ...prepared.args,
    `-Cmetadata=${unit.id}`,
    ...(linksWithoutHash(unit) ? [] : [`-Cextra-filename=-${unit.id}`]),
    ...['--error-format=json', '--json=diagnostic-rendered-ansi,artifacts'],
    ...places,
    ...externArguments({ depsDir }, dependencyOutputs),
  ]
  const [program = '', ...before] = prepared.command
  return { program, args: [...before, ...spelledAsCargo(unit, args)], cwd: anchor, env: environmentOf(prepared) }
}

export function environmentOf({ build, ambient, inherited, env }: Prepared): Env {
  return { ...ambient, ...libraryPathEnvironment(build, [build.depsDir, ...inherited.runtimePaths]), ...env }
}
