/**
 * The rules for work that the tracer did not wholly observe. They follow Cargo's, so such a result is never staler than
 * Cargo's would be, and they bind to its checkout any result that could be wrong in another.
 */
import { fileClockPast } from '../../files/file-clock'
import { sha256 } from '../../files/hash'
import { readToml, tableAt } from '../../inputs/toml'
import { isAbsolute, join, resolve } from '../../os/path'
import { parseTrace } from '../../toolchain/trace-log'
import type { Recording } from '../../toolchain/tracer'
import type { PackageInfo, Unit } from '../../unit/unit'
import { CHECKOUT_MARKER, QUICK_SCRIPT_MARKER, type Computed } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import type { Output } from '../../workcache/results'
import type { Roots } from '../../workcache/roots'
import type { TreeFilter } from '../../workcache/tree'
import { MANIFEST } from '../../workspace/shape'
import type { BuildContext } from '../artifacts'
import { searchDir, type ScriptOutput } from '../script/directives'
import { textsInSection } from './embedded-paths'
import type { Observation } from './traced-paths'

export const SCRIPT_WATCHES = 'what a script watches'
const ENV_TABLE = "Cargo's [env] table"

/** Files that tools write in a package, which are never its sources. */
const NOT_SOURCES = ['/target/', 'tpkg.lock', 'rust-project.json', '.tpkg-tmp-*']

/** The inputs of a unit that are neither files nor variables. `watched` covers the scripts at and below it. */
export function computedInputs(build: BuildContext, unit: Unit, watched: string): Computed {
  return {
    [CHECKOUT_MARKER]: () => build.checkoutState.marker(unit),
    [QUICK_SCRIPT_MARKER]: () => build.checkoutState.quickScriptMarker(unit),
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

/** For `--watch`: failed work has not said what it read, so every file of its package is watched. */
export async function watchAfterFailure(build: BuildContext, { pkg }: Unit, recorder: Recorder): Promise<void> {
  if (build.session.watching && pkg.local && !pkg.single) recorder.tree(pkg.dir, await packageFiles(build, pkg))
}

/** For an unobserved macro or script: binds a local result to its checkout, and a fetched one to Cargo's `[env]` table. */
export function limitSharing(build: BuildContext, unit: Unit, recorder: Recorder): void {
  if (unit.pkg.local) build.checkoutState.bind(unit, recorder)
  else recorder.computed(ENV_TABLE)
}

/** The directories in which the tracer skips the toolchain's reads, since every key already covers them. */
export function coveredDirs({ depsDir, toolchain }: BuildContext): string[] {
  return [depsDir, join(toolchain.sysroot, 'lib', 'rustlib', toolchain.host)]
}

/** A sanitizer's runtime must come before all other libraries. `has_sanitizer` in the tracer looks for the same names. */
const SANITIZER_NAMES = ['san_init\0', 'libasan.so', 'libtsan.so', 'liblsan.so']

/**
 * Starts a recording of the compiler, or of a script's or test's program. If there is no tracer or the program would not run
 * behind it, the trace is empty and its gap says why.
 */
export async function startRecording(
  build: BuildContext,
  recorder: Recorder,
  first: 'compiler' | { program: string | undefined },
  covered = coveredDirs(build),
): Promise<Recording> {
  const program = first === 'compiler' ? undefined : first.program
  const isSanitized = program !== undefined && Boolean(textsInSection(program, '.dynstr', SANITIZER_NAMES)?.length)
  const tracer = isSanitized ? 'it has a sanitizer' : await build.tracer()
  // A change during the run is detected by ctime, which lags by a tick. A script can start that fast; rustc cannot.
  if (first !== 'compiler') await fileClockPast(recorder.startedAt, build.session.cache.scratch.freePath())
  if (typeof tracer !== 'string') return tracer.record(first === 'compiler' ? first : 'script', covered)
  // The key says that the work is observed and it was not, so the result must not reach machines that do observe.
  recorder.machineOnly ||= build.observing
  return { env: {}, finish: () => ({ ...parseTrace(Buffer.alloc(0)), gap: tracer }) }
}

/** Why Cargo's rules apply to work that was traced, or `undefined` if all that it read is known. */
export function whyUnobserved({ gap, bulkReader }: Observation, readsAllVariables: boolean): string | undefined {
  if (gap !== undefined) return gap
  if (bulkReader !== undefined) return `it started ${bulkReader}, which can read any variable unseen`
  return readsAllVariables ? 'it can read every variable at once, as with `env::vars`' : undefined
}

/** Whether a script's directives show that it found something on this machine, such as a library through pkg-config. */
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
