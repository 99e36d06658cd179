/** A suite is one test program, or the doc tests of one crate, ready to be started. */
import { unique } from '../../base/text'
import { configuredFlags } from '../../cargo/platforms'
import { artifactsOf } from '../../execute/artifacts'
import type { OwnPlaces } from '../../execute/confine/sandbox'
import { isStandInRecord } from '../../execute/edits/stand-in'
import { crateEnvironment, libraryPathEnvironment, linkerArguments } from '../../execute/rustc/arguments'
import { rustdocCommand } from '../../execute/rustc/rustdoc'
import type { TestRun } from '../../execute/test/passes'
import { displayPath } from '../../files/paths'
import type { Command } from '../../os/operating-system'
import { relative, systemForm } from '../../os/path'
import type { Build } from '../request'
import { isAtLeast } from '../../toolchain/rustc'
import { programAmong } from '../../unit/file-names'
import { linkedCrates, type CompileUnit } from '../../unit/unit'
import { withOwnCopy } from '../../workcache/restore'
import { cargoForPrograms } from '../cargo-variable'
import { libraryDirsOf, programEnvironment, programOf, scriptLibraryDirs, through } from '../programs'

export interface Suite extends TestRun {
  title: string
  /** It is doc tests, which rustdoc compiles against a library's earlier metadata. */
  compilesOnStandIns: boolean
  /** Other suites run at the same time, and so may be about to use its `CARGO_TARGET_TMPDIR`. */
  sharesTemporaryDir?: boolean
  /** Calls `start` with the command, and with the path of the program if that is a copy for this run alone. */
  launch: <T>(start: (command: Command, own?: string) => Promise<T>) => Promise<T>
  /** For rustdoc, in which macros run. It gets the command with the files that a recording needs. */
  confine?: <T>(command: Command, own: OwnPlaces, start: (command: Command) => Promise<T>) => Promise<T>
}

export function suiteOf(build: Build, unit: CompileUnit, args: string[]): Promise<Suite> {
  return (unit.harness ? programSuite : docSuite)(build, unit, args)
}

async function programSuite(build: Build, unit: CompileUnit, args: string[]): Promise<Suite> {
  const { scheduler, log, project } = build
  const { buildContext } = scheduler
  const { session } = buildContext
  const artifacts = await scheduler.resultOf(unit)
  const { source: program, placed } = (await programOf(build, unit)) ?? {}
  const path = programAmong(log.entries.get(unit.id)?.report.outputs ?? []) ?? program?.path ?? ''
  const { deps, own: scriptRun } = await scheduler.dependencyOutputs(unit)
  const own = programEnvironment(project, unit, scriptRun?.script)
  const dirs = [
    ...scriptLibraryDirs(build, artifacts),
    ...libraryDirsOf(project, unit),
    buildContext.depsDir,
    unit.platform.libDir,
  ]
  const env = {
    ...buildContext.ambient,
    CARGO: cargoForPrograms(buildContext),
    ...own,
    ...libraryPathEnvironment(buildContext, dirs),
    // tpkg sets this to compile a benchmark, and what the benchmark starts must not inherit it.
    RUSTC_BOOTSTRAP: session.reader.env('RUSTC_BOOTSTRAP'),
  }
  const commandFor = (file: string): Command => ({
    ...through(unit.platform.runner, file, args),
    cwd: unit.pkg.dir,
    env,
  })
  const what = `${unit.kind === 'lib' || unit.kind === 'bin' ? 'unittests ' : ''}${systemForm(relative(unit.pkg.dir, unit.source))}`
  return {
    unit,
    artifacts,
    program,
    namesListing: [artifacts, ...deps.map(([, it]) => it)].some((it) => it.readsAllVariables),
    args,
    env: own,
    compilesOnStandIns: false,
    title: `${what} (${displayPath(session, path)})`,
    // Runs a private copy, since another command in this checkout may replace the placed program at any moment.
    launch: (start) =>
      program && placed
        ? withOwnCopy(session, program, placed, unit.id, (copy) => start(commandFor(copy), copy))
        : start(commandFor(path)),
  }
}

async function docSuite({ scheduler, project, log }: Build, unit: CompileUnit, testArgs: string[]): Promise<Suite> {
  const { triple, cfgs, runner } = unit.platform
  const { config, toolchain } = await project.cargo()
  // An older rustdoc has no stable way to use a runner, and Cargo then starts doc tests without it too.
  const [tool, ...toolArgs] = isAtLeast(toolchain, '1.89') ? runner : []
  const args = [
    ...['--test', '--test-run-directory', unit.pkg.dir],
    ...(log.format.short ? ['--error-format=short'] : []),
    ...testArgs.map((arg) => `--test-args=${arg}`),
    ...(tool ? [`--test-runtool=${tool}`, ...toolArgs.map((arg) => `--test-runtool-arg=${arg}`)] : []),
    ...configuredFlags(project.session, config, 'rustdocflags', triple, cfgs),
  ]
  const dependencyOutputs = await scheduler.dependencyOutputs(unit)
  const libraryDirs = unique(linkedCrates(unit).flatMap((it) => libraryDirsOf(project, it)))
  const below = await Promise.all(
    linkedCrates(unit)
      .slice(0, -1)
      .map((it) => scheduler.resultOf(it)),
  )
  const command = rustdocCommand(scheduler.buildContext, unit, dependencyOutputs, args, libraryDirs)
  command.env = { ...command.env, CARGO: cargoForPrograms(scheduler.buildContext) }
  const artifacts = artifactsOf(unit, dependencyOutputs, {
    digests: [project.session.reader.digest(command.program)],
  })
  const sandbox = scheduler.buildContext.sandboxOf(unit, dependencyOutputs)
  const confine: Suite['confine'] = async (it, { reads = [], writes }, start) => {
    const ended = await sandbox.run(it, { reads: [...reads, ...command.reads], writes }, start)
    sandbox.report(sandbox.acts())
    return ended
  }
  return {
    unit,
    rights: sandbox.rights,
    confine: sandbox.rights && confine,
    artifacts,
    namesListing: artifacts.readsAllVariables,
    args: [...args, ...linkerArguments(unit, dependencyOutputs.own?.script, artifacts)],
    env: crateEnvironment(unit, dependencyOutputs.own?.script),
    title: unit.crateName,
    compilesOnStandIns: below.some(({ outcome }) => isStandInRecord(outcome?.value)),
    launch: (start) => start(command),
  }
}
