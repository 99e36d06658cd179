import { dirname, relative } from 'node:path'
import { configuredFlags } from '../cargo/platforms'
import { programFile } from '../execute/artifacts'
import { crateEnvironment, libraryPathEnvironment } from '../execute/rustc/arguments'
import { rustdocCommand } from '../execute/rustc/rustdoc'
import { runBuild, type Build, type BuildResult } from '../pipeline/build'
import type { CompileOptions, ProgramOptions, WatchOptions } from '../pipeline/options'
import { isForProgram, libraryDirsOf, runProgram, through, type ProgramResult } from '../pipeline/programs'
import { withCache } from '../pipeline/session'
import { watching } from '../pipeline/watch'
import type { Context } from '../system/context'
import { throwIfCancelled, TpkgError } from '../system/errors'
import type { UnitKind } from '../system/events'
import { makeDir, pruneEmpty } from '../system/files'
import { displayPath } from '../system/paths'
import type { Command } from '../system/process'
import { compareText, unique } from '../system/text'
import { linkedCrates, type CompileUnit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { withOwnCopy } from '../workcache/restore'

export interface TestOptions extends CompileOptions, ProgramOptions, WatchOptions {
  /** Build the tests without running them. */
  noRun?: boolean
  /** Run every test program, even after one has failed. */
  noFailFast?: boolean
  /** Have the test harness print a dot for each test, not a line. */
  quiet?: boolean
}

export interface TestResult extends BuildResult, ProgramResult {
  /** Each test program, or crate's doc tests, that ran. `exitCode` above is that of the first to fail. */
  runs: { package: string; kind: UnitKind; name: string; exitCode: number }[]
}

interface Suite {
  unit: CompileUnit
  run: (start: (command: Command) => Promise<ProgramResult>) => Promise<ProgramResult>
  title: string
}

const ORDER = ['lib', 'bin', 'test', 'bench', 'example']

export function test(context: Context, options: TestOptions): Promise<TestResult> {
  return watching(context, options, (inner) => testing(inner, options, 'test')).catch((error: unknown) => {
    // Cargo takes a filter where tpkg takes an ID.
    const name = options.packages?.find(
      (id) => error instanceof TpkgError && error.message === `cannot find package \`${id}\``,
    )
    if (name === undefined || !(error instanceof TpkgError) || error.hint?.startsWith('did you mean')) throw error
    throw new TpkgError(error.code, error.message, {
      details: [...error.details],
      hint: `to run the tests of that name, write \`tpkg test -- ${name}\``,
    })
  })
}

export function bench(context: Context, options: Omit<TestOptions, 'watch'>): Promise<TestResult> {
  return testing(context, options, 'bench')
}

/** As in Cargo, the last word is a filter if it names no package. */
async function withFilter(session: Session, options: TestOptions): Promise<TestOptions> {
  const { packages = [] } = options
  if (options.filter !== undefined || !(await isForProgram(session, options, packages.at(-1)))) return options
  return { ...options, packages: packages.slice(0, -1), filter: packages.at(-1) }
}

function testing(context: Context, given: TestOptions, intent: 'test' | 'bench'): Promise<TestResult> {
  return withCache(context, given, async (session) => {
    const options = await withFilter(session, given)
    const args = [options.filter ?? [], options.args ?? [], intent === 'bench' ? '--bench' : []].flat()
    const argsFor = ({ harness }: CompileUnit): string[] =>
      options.quiet && harness !== 'own' && !args.some((arg) => /^(-q|--quiet)$/.test(arg))
        ? [...args, '--quiet']
        : args
    const { value: suites, result } = await runBuild(session, options, { intent }, async (build) => {
      const units = build.targets
        .map(({ unit }) => unit)
        .filter(({ harness, emit }) => harness !== undefined || emit === 'doctest')
      return Promise.all(
        units.sort(inCargosOrder).map((unit) => (unit.harness ? testSuite : docSuite)(build, unit, argsFor(unit))),
      )
    })
    session.cache.db.flush()
    if (suites.length === 0 && !options.asCargo)
      session.emit({ type: 'warning', message: `there are no ${intent === 'test' ? 'tests' : 'benchmarks'} to run` })

    const total: TestResult = { ...result, runs: [], exitCode: 0, stdout: '', stderr: '' }
    for (const { unit, run, title } of suites) {
      const doc = unit.emit === 'doctest'
      if (options.noRun && doc) continue
      session.emit({
        type: 'status',
        verb: options.noRun ? 'Executable' : doc ? 'Doc-tests' : 'Running',
        subject: title,
      })
      if (options.noRun) continue
      throwIfCancelled(session.signal)
      const tmp = unit.env.CARGO_TARGET_TMPDIR && makeDir(unit.env.CARGO_TARGET_TMPDIR)
      const { exitCode, stdout, stderr } = await run((command) => runProgram(session, command, options))
      if (tmp && !options.targetDir) pruneEmpty(tmp, dirname(tmp))
      total.runs.push({ package: unit.pkg.id, kind: doc ? 'doc' : unit.kind, name: unit.name, exitCode })
      total.exitCode ||= exitCode
      total.stdout += stdout
      total.stderr += stderr
      if (exitCode !== 0 && !options.noFailFast) break
    }
    return total
  })
}

function inCargosOrder(a: CompileUnit, b: CompileUnit): number {
  const doc = Number(a.emit === 'doctest') - Number(b.emit === 'doctest')
  return (
    doc ||
    compareText(a.pkg.id, b.pkg.id) ||
    ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind) ||
    compareText(a.name, b.name) ||
    compareText(a.platform.triple, b.platform.triple)
  )
}

async function testSuite({ scheduler, log, project }: Build, unit: CompileUnit, args: string[]): Promise<Suite> {
  const { buildContext } = scheduler
  const result = await scheduler.resultOf(unit)
  const { files, runtimePaths } = result
  const placed = log.entries.get(unit.id)?.report.outputs.find((path) => !/\.(pdb|dwp|dwo|o|bc)$/.test(path))
  const program = placed ?? files[0]?.path ?? ''
  const { script } = (await scheduler.dependencyOutputs(unit)).own ?? {}
  const paths = libraryPathEnvironment(buildContext, [
    ...runtimePaths,
    ...libraryDirsOf(project, unit),
    buildContext.depsDir,
    unit.platform.libDir,
  ])
  // RUSTC_BOOTSTRAP was for compiling a benchmark, and is not for what that may start.
  const env = {
    ...buildContext.ambient,
    ...crateEnvironment(unit, script),
    ...paths,
    RUSTC_BOOTSTRAP: buildContext.session.observer.env('RUSTC_BOOTSTRAP'),
  }
  const what = `${unit.kind === 'lib' || unit.kind === 'bin' ? 'unittests ' : ''}${relative(unit.pkg.dir, unit.source)}`
  const commandFor = (path: string): Command => ({
    ...through(unit.platform.runner, path, args),
    cwd: unit.pkg.dir,
    env,
  })
  const source = programFile(result)
  // Another command in this checkout may put its own program under the same name at any moment.
  const run: Suite['run'] = (start) =>
    source && placed
      ? withOwnCopy(buildContext.session, source, placed, unit.id, (own) => start(commandFor(own)))
      : start(commandFor(program))
  return { unit, run, title: `${what} (${displayPath(buildContext.session, program)})` }
}

async function docSuite({ scheduler, project }: Build, unit: CompileUnit, args: string[]): Promise<Suite> {
  const { triple, cfgs, runner } = unit.platform
  const [tool, ...toolArgs] = runner
  const more = [
    ...['--test', '--test-run-directory', unit.pkg.dir],
    ...args.map((arg) => `--test-args=${arg}`),
    ...(tool ? [`--test-runtool=${tool}`, ...toolArgs.map((arg) => `--test-runtool-arg=${arg}`)] : []),
    ...configuredFlags(project.session, (await project.cargo()).config, 'rustdocflags', triple, cfgs),
  ]
  const command = rustdocCommand(
    scheduler.buildContext,
    unit,
    await scheduler.dependencyOutputs(unit),
    more,
    unique(linkedCrates(unit).flatMap((it) => libraryDirsOf(project, it))),
  )
  return { unit, title: unit.crateName, run: (start) => start(command) }
}
