/** Works out what a script's run depends on from what it is given and what it says that it watches. */
import { words } from '../../base/text'
import { ancestors, holdsPath, isWithin } from '../../files/paths'
import { clockSlack } from '../../files/stamps'
import { statOf, walk } from '../../files/status'
import type { Reader } from '../../inputs/reader'
import type { Env } from '../../os/operating-system'
import { isAbsolute, join, ownForm, resolve } from '../../os/path'
import type { NativeTool } from '../../toolchain/native'
import { nativeCpu } from '../../toolchain/platform'
import type { Trace } from '../../toolchain/trace-log'
import type { ScriptUnit } from '../../unit/unit'
import type { Declared } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import type { Roots } from '../../workcache/roots'
import { listTree } from '../../workcache/tree'
import type { BuildContext, DependencyOutputs, UnitResult } from '../artifacts'
import { declaredVariables } from '../inputs/portability'
import type { Observation } from '../inputs/traced-paths'
import { packageFiles } from '../inputs/unobserved'
import { recordPath } from '../rustc/inputs'
import type { ScriptOutput } from './directives'

/** Read by C builds, whether or not the script says so. Each also has a form for the target. */
const C_VARIABLES = words('CC CXX AR CFLAGS CXXFLAGS CPPFLAGS LDFLAGS CPATH C_INCLUDE_PATH PKG_CONFIG_PATH')

/** The variables that make, CMake and `configure` read, where the tracer cannot see them do so. */
export const BUILD_TOOL_VARIABLES = words(`AS ASFLAGS ARFLAGS CPP LD LDLIBS LIBS NM RANLIB STRIP CROSS_COMPILE SDKROOT
  CPLUS_INCLUDE_PATH LIBRARY_PATH CMAKE_GENERATOR CMAKE_PREFIX_PATH CMAKE_TOOLCHAIN_FILE CONFIG_SITE PKG_CONFIG
  PKG_CONFIG_LIBDIR PKG_CONFIG_SYSROOT_DIR MACOSX_DEPLOYMENT_TARGET SOURCE_DATE_EPOCH`)

/** A script's declared inputs, apart from the variables that it is given. */
export async function scriptKeyInputs(
  build: BuildContext,
  unit: ScriptUnit,
  { deps, own }: DependencyOutputs,
  roots: Roots,
): Promise<Declared> {
  const { session, toolchain } = build
  const { reader } = session
  const { triple } = unit.platform
  const forms = (name: string): string[] => [
    `${name}_${triple}`,
    `${name}_${triple.replaceAll('-', '_')}`,
    `${unit.platform.target ? 'TARGET' : 'HOST'}_${name}`,
    name,
  ]
  const native: Env = Object.fromEntries(
    C_VARIABLES.flatMap(forms).map((name) => [name, unit.env[name] ?? build.ambient[name] ?? reader.env(name)]),
  )
  const compilerFor = (name: string, usual: string): Promise<NativeTool> => {
    const chosen = forms(name).find((form) => native[form])
    return build.nativeTools.identify(
      'compiler',
      words(chosen ? native[chosen] : triple.endsWith('-msvc') ? '' : usual),
    )
  }
  const [c, cxx] = await Promise.all([compilerFor('CC', 'cc'), compilerFor('CXX', 'c++')])
  const cpu = nativeCpu(session, [...unit.platform.rustflags, ...Object.values(native).map(String)])
  return {
    script: own?.digest ?? '',
    compiler: toolchain.identity,
    'C compiler': `${c.identity} ${cxx.identity}`,
    '(identity)': unit.id,
    tracing: String(build.observing),
    processor: cpu,
    ...Object.fromEntries(deps.map(([dep, result]) => [`dependency ${dep.unit.pkg.id}`, wholeResultOf(result)])),
    ...declaredVariables(native, roots),
  }
}

/**
 * Identifies all that another script read and made, since the headers that it points to can change while its directives
 * do not. If it was not wholly observed, each of its runs counts as another result.
 */
function wholeResultOf({ digest, watched, unobserved, outcome }: Partial<UnitResult>): string {
  return [digest, watched, unobserved && outcome?.id].join()
}

/** Records what one run of a script says that it watches, and what Cargo's rules add. Open it before the script starts. */
export class ScriptInputs {
  /** The files' digests before the run. `--watch` needs them to tell an edit from a script that rewrites the same bytes. */
  private readonly before = new Map<string, string>()
  private readonly bystander: Reader

  private constructor(
    private readonly build: BuildContext,
    private readonly unit: ScriptUnit,
    private readonly roots: Roots,
    private readonly recorder: Recorder,
    /** Whether `OUT_DIR` keeps its files from one run to the next. */
    private readonly isLasting: boolean,
  ) {
    this.bystander = build.session.reader.bystander()
  }

  static async open(
    build: BuildContext,
    unit: ScriptUnit,
    roots: Roots,
    recorder: Recorder,
    isLasting: boolean,
  ): Promise<ScriptInputs> {
    const inputs = new ScriptInputs(build, unit, roots, recorder, isLasting)
    const { dir, local } = unit.pkg
    if (!local || !build.session.watching || typeof (await build.tracer()) !== 'string') return inputs
    for (const name of listTree(inputs.bystander, dir, await packageFiles(build, unit.pkg))) {
      inputs.before.set(join(dir, name), inputs.bystander.digest(join(dir, name)))
    }
    return inputs
  }

  /** `isUnobserved` is also set if all the script's files are known, but not its variables. */
  async record(
    output: ScriptOutput,
    trace: Trace,
    { gap, written }: Observation,
    isUnobserved: boolean,
  ): Promise<void> {
    const { build, unit, recorder, roots } = this
    const { dir, local, anchor } = unit.pkg
    const wrote = (path: string): boolean =>
      ancestors(resolve(path)).some((at) => written.has(at)) || (gap !== undefined && this.mayHaveWritten(path))
    // Whenever Cargo runs a script again it reads its variables afresh, so one that may read any must run as often.
    const runsAsUnderCargo = gap !== undefined || (local && isUnobserved)
    for (const named of output.watchedPaths) {
      const path = ownForm(isAbsolute(named) ? named : `${dir}/${named}`).replace(/(?<=.)\/+$/, '')
      if (this.asksToRunAlways(resolve(path), output.outDir, trace, !runsAsUnderCargo)) recorder.unstable = true
      if (!isWithin(path, output.outDir)) recordPath(recorder, roots, path, wrote)
    }
    for (const name of output.watchedVariables) {
      recorder.env(name)
      if (holdsPath(build.session.reader.env(name) ?? '', anchor)) recorder.dependOnPathOf('root')
    }
    const watchesNothing =
      output.watchedPaths.length === 0 && (gap !== undefined || output.watchedVariables.length === 0)
    if (runsAsUnderCargo && watchesNothing) recorder.tree(dir, await packageFiles(build, unit.pkg), wrote)
    if (gap === undefined) return
    // Files that a fetched script generated among its sources must exist wherever this result is used.
    for (const { name, stats } of local ? [] : walk(dir, (base) => base === '.git')) {
      if (stats.isFile() && wrote(join(dir, name))) recorder.content(join(dir, name), true)
    }
  }

  /** Whether the script asks to run in every build. Under Cargo it does so by watching a file that is missing or just written. */
  private asksToRunAlways(path: string, outDir: string, { paths }: Trace, observed: boolean): boolean {
    const { build, unit, recorder } = this
    const { local, dir } = unit.pkg
    // Cargo does not look at the files of a fetched package again.
    if (!local && isWithin(path, dir)) return false
    const stats = statOf(path)
    if (!stats) return !observed
    const events = paths.get(path)?.events
    const isNew = stats.mtimeMs + clockSlack(stats) > recorder.startedAt
    if (!isWithin(path, outDir)) return events?.has('written') === true && isNew
    if (this.isLasting) return isNew
    // Bindings are often made from headers that were just put in `OUT_DIR`. The trace has what those came from.
    if (!local && observed && (stats.isDirectory() || events?.has('content'))) return false
    // The script may leave an existing file alone, and so settle down, but only in an `OUT_DIR` that lasts.
    build.checkoutState.runHereFromNowOn(unit)
    return true
  }

  /** Whether an unobserved script may have written a file. A local one may be the user's edit, so the result is not stored. */
  private mayHaveWritten(path: string): boolean {
    const { recorder, unit, before } = this
    const stats = statOf(path)
    if (!stats?.isFile() || stats.ctimeMs + clockSlack(stats) <= recorder.startedAt) return false
    if (!unit.pkg.local) return isWithin(resolve(path), unit.pkg.dir)
    recorder.unstable = true
    return before.get(resolve(path)) === this.bystander.digest(path)
  }
}
