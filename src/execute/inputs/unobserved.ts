/**
 * The rules for work that was not observed. They follow Cargo's, so that such a result is never worse than Cargo's, and
 * they keep in its checkout whatever could be wrong in another.
 */
import { isAbsolute, join, resolve } from 'node:path'
import { fileClockPast } from '../../files/file-clock'
import { sha256 } from '../../files/hash'
import { readToml, tableAt } from '../../inputs/toml'
import { parseTrace } from '../../toolchain/trace-log'
import type { Recording } from '../../toolchain/tracer'
import type { PackageInfo, Unit } from '../../unit/unit'
import { CHECKOUT_MARKER, type Computed } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import type { Output } from '../../workcache/results'
import type { Roots } from '../../workcache/roots'
import type { TreeFilter } from '../../workcache/tree'
import { MANIFEST } from '../../workspace/shape'
import type { BuildContext } from '../artifacts'
import { searchDir, type ScriptOutput } from '../script/directives'
import type { Observation } from './traced-paths'

export const SCRIPT_WATCHES = 'what a script watches'
const ENV_TABLE = "Cargo's [env] table"

/** Files that tools write in a package, which are never its sources. */
const NOT_SOURCES = ['/target/', 'tpkg.lock', 'rust-project.json', '.tpkg-tmp-*']

/** The inputs of a unit that are neither files nor variables. `watched` covers the scripts at and below it. */
export function computedInputs(build: BuildContext, unit: Unit, watched: string): Computed {
  return {
    [CHECKOUT_MARKER]: () => build.checkoutState.marker(unit),
    [SCRIPT_WATCHES]: () => watched,
    [ENV_TABLE]: () => sha256(JSON.stringify(build.envTable)),
  }
}

/** The files that Cargo would list for a package, and perhaps a few more. */
export async function packageFiles({ session }: BuildContext, { dir, local }: PackageInfo): Promise<TreeFilter> {
  if (!local) return { stopAt: [MANIFEST] }
  const listed = tableAt(await readToml(session, join(dir, MANIFEST)), 'package')
  const patterns = (key: string): string[] => (Array.isArray(listed[key]) ? listed[key].map(String) : [])
  const common = { exclude: NOT_SOURCES, stopAt: [MANIFEST] }
  if (patterns('include').length > 0) return { ...common, include: [...patterns('include'), '/Cargo.*'] }
  // Patterns that are inherited from the workspace are not looked up, and all files count instead.
  if (listed.include !== undefined && !Array.isArray(listed.include)) return common
  return { ...common, gitignore: true, exclude: [...patterns('exclude'), '!/Cargo.*', ...NOT_SOURCES] }
}

/** Work that failed has not said what it read, so for a watcher any file of its package may be the one to mend. */
export async function watchAfterFailure(build: BuildContext, { pkg }: Unit, recorder: Recorder): Promise<void> {
  if (build.session.watching && pkg.local && !pkg.single) recorder.tree(pkg.dir, await packageFiles(build, pkg))
}

/** A macro or script may have read anything. A local result stays in its checkout, and a fetched one with its settings. */
export function limitSharing(build: BuildContext, unit: Unit, recorder: Recorder): void {
  if (unit.pkg.local) build.checkoutState.bind(unit, recorder)
  else recorder.computed(ENV_TABLE)
}

/** What the toolchain reads in these directories is in every key already. */
export function coveredDirs({ depsDir, toolchain }: BuildContext): string[] {
  return [depsDir, join(toolchain.sysroot, 'lib', 'rustlib', toolchain.host)]
}

/** Starts a recording, if there is a tracer. Without one, the trace is empty and its gap says why. */
export async function startRecording(
  build: BuildContext,
  recorder: Recorder,
  first: 'compiler' | 'script',
  covered = coveredDirs(build),
): Promise<Recording> {
  const tracer = await build.tracer()
  // Changes are told by their datestamps. A script or a test can use a file within a tick of starting, and rustc takes longer to load.
  if (first === 'script') await fileClockPast(recorder.startedAt, build.session.cache.scratch.freePath())
  if (typeof tracer !== 'string') return tracer.record(first, covered)
  // Others who share this key do observe, and should not be handed less.
  recorder.machineOnly ||= build.observing
  return { env: {}, finish: () => ({ ...parseTrace(Buffer.alloc(0)), gap: tracer }) }
}

/** Why Cargo's rules apply to work that was traced, or `undefined` if all that it read is known. */
export function whyUnobserved({ gap, bulkReader }: Observation, readsAllVariables: boolean): string | undefined {
  if (gap !== undefined) return gap
  if (bulkReader !== undefined) return `it started ${bulkReader}, which can read any variable unseen`
  return readsAllVariables ? 'it can read every variable at once, with `env::vars`' : undefined
}

/** Whether a script's words show that it found something on this machine, such as a library through pkg-config. */
export function probesSystem(output: ScriptOutput, outputs: Output[], roots: Roots): boolean {
  const paths = [
    ...output.searchPaths.map(searchDir),
    ...output.metadata.map(([, value]) => value),
    ...Object.values(output.env),
  ]
  const builtOne = outputs.some(({ name }) => /\.(a|so|lib)$/.test(name))
  const asked = output.watchedVariables.some((name) => name.includes('PKG_CONFIG'))
  return paths.some((path) => isAbsolute(path) && isAbsolute(roots.name(resolve(path)))) || (asked && !builtOne)
}
