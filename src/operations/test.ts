import { throwIfCancelled, TpkgError } from '../base/errors'
import type { UnitKind } from '../base/events'
import { once } from '../base/memo'
import { compareText } from '../base/text'
import type { FailedProcess, FailedTest } from '../base/unit-facts'
import { runBuild } from '../pipeline/build'
import type { CompileOptions, ProgramOptions, WatchOptions } from '../pipeline/options'
import { isForProgram, type ProgramResult } from '../pipeline/programs'
import type { Build, BuildRequest, BuildResult } from '../pipeline/request'
import { withCache, type OperationContext } from '../pipeline/session'
import { runHeld, type HeldRun } from '../pipeline/tests/held'
import { apartNote } from '../pipeline/tests/merged'
import { durationNote, runSuite, type SuiteResult } from '../pipeline/tests/run-suite'
import { SideBySide } from '../pipeline/tests/side-by-side'
import { suiteOf, type Suite } from '../pipeline/tests/suites'
import { watching } from '../pipeline/watch'
import { programAmong } from '../unit/file-names'
import type { CompileUnit } from '../unit/unit'
import type { Session } from '../workcache/cache'

export interface TestOptions extends CompileOptions, ProgramOptions, WatchOptions {
  /** Build the tests without running them. */
  noRun?: boolean
  /** Run every test program, even after one has failed. */
  noFailFast?: boolean
  /** Have the test harness print a dot for each test, not a line. */
  quiet?: boolean
  /** Do not run again what has passed, while all that it read is the same. Default: whether `TPKG_TEST_CACHE` is 1. */
  cached?: boolean
  /** Run test programs and doc tests side by side, each as soon as it is built. Default: whether `TPKG_TEST_PARALLEL` is 1. */
  parallel?: boolean
  /** @internal Is told of each test program, or crate's doc tests, as soon as it has failed. */
  onTestFailure?: (test: FailedTest) => void
}

export interface TestResult extends BuildResult, ProgramResult {
  /** Each test program, or crate's doc tests, that ran. `exitCode` above is that of the first to fail. `reason` says why no pass was used. */
  runs: { package: string; kind: UnitKind; name: string; exitCode: number; cached?: boolean; reason?: string }[]
}

const ORDER = ['lib', 'bin', 'test', 'bench', 'example']

export function test(context: OperationContext, options: TestOptions): Promise<TestResult> {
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

export function bench(context: OperationContext, options: Omit<TestOptions, 'watch'>): Promise<TestResult> {
  return testing(context, options, 'bench')
}

/** As in Cargo, the last word is a filter if it names no package. */
async function withFilter(session: Session, options: TestOptions): Promise<TestOptions> {
  const { packages = [] } = options
  if (options.filter !== undefined || !(await isForProgram(session, options, packages.at(-1)))) return options
  return { ...options, packages: packages.slice(0, -1), filter: packages.at(-1) }
}

function testing(context: OperationContext, given: TestOptions, intent: 'test' | 'bench'): Promise<TestResult> {
  return withCache(context, given, async (session) => {
    const options = await withFilter(session, given)
    const args = [options.filter ?? [], options.args ?? [], intent === 'bench' ? '--bench' : []].flat()
    const argsFor = ({ harness }: CompileUnit): string[] =>
      options.quiet && harness !== 'own' && !args.some((arg) => /^(-q|--quiet)$/.test(arg))
        ? [...args, '--quiet']
        : args
    const isOn = (option: boolean | undefined, variable: string): boolean =>
      intent === 'test' && !options.noRun && (option ?? session.reader.env(variable) === '1')
    const running = { ...options, cached: isOn(options.cached, 'TPKG_TEST_CACHE') }
    const unitsOf = ({ targets }: Build): CompileUnit[] =>
      targets
        .map(({ unit }) => unit)
        .filter(({ harness, emit }) => harness !== undefined || emit === 'doctest')
        .sort(inCargosOrder)
    let sideBySide: SideBySide | undefined
    const alongside = isOn(options.parallel, 'TPKG_TEST_PARALLEL')
      ? (build: Build) => (sideBySide = new SideBySide(build, unitsOf(build), argsFor, running))
      : undefined
    const request = { intent, commandRun: context.commandRun, alongside }
    const { value, result } = await runBuild(session, options, request, async (build) => {
      const suites = await Promise.all(unitsOf(build).map((unit) => suiteOf(build, unit, argsFor(unit))))
      return { suites, ...build }
    })
    const { suites, scheduler, log, usage } = value
    const total: TestResult = { ...result, runs: [], exitCode: 0, stdout: '', stderr: '' }
    if (suites.length === 0 && !options.asCargo) {
      session.emit({
        type: 'warning',
        message: `there are no ${intent === 'test' ? 'tests' : 'benchmarks'} to run`,
        lasting: true,
      })
    }
    if (options.noRun) {
      for (const { title } of suites.filter(({ unit }) => unit.harness))
        session.emit({ type: 'status', verb: 'Executable', subject: title, lasting: true })
      return total
    }

    session.cache.db.flush()
    const onEnd = ({ unit }: Suite, { exitCode, stdout, stderr, cached, reason, pass, failure }: SuiteResult): void => {
      const { pkg, harness, kind, name } = unit
      if (failure) {
        const { copy, ...ended } = failure
        const placed = programAmong(log.entries.get(unit.id)?.report.outputs ?? [])
        options.onTestFailure?.({
          ...ended,
          ...selectionOf(unit, suites, options),
          command: ended.command.map((word) => (word === copy ? (placed ?? word) : word)),
          intent,
          noFailFast: options.noFailFast ?? false,
        })
      }
      if (!cached) session.reader.unrepeatable()
      usage.addTests(unit, pass, [durationNote(unit), ...(unit.harness ? [] : [apartNote(unit)])])
      total.runs.push({
        package: pkg.id,
        kind: harness ? kind : 'doc',
        name,
        exitCode,
        ...(running.cached && { cached }),
        ...(reason && { reason }),
      })
      total.exitCode ||= exitCode
      total.stdout += stdout
      total.stderr += stderr
    }
    const suspects: Suite[] = []
    const onHeldEnd = (run: HeldRun): void => {
      if (run.isSuspect) return void suspects.push(run.suite)
      run.show()
      onEnd(run.suite, run.result)
    }
    const longWay = once(() => buildForDocTests(session, options))
    const runSuspects = async (): Promise<void> => {
      for (const suite of suspects.splice(0)) {
        const build = await longWay()
        const unit = unitsOf(build).find(({ id }) => id === suite.unit.id) ?? suite.unit
        onEnd(
          suite,
          await runSuite(
            { ...build.scheduler.buildContext, session },
            await suiteOf(build, unit, argsFor(unit)),
            running,
          ),
        )
      }
    }
    await sideBySide?.finish(onHeldEnd).then(runSuspects)
    for (const suite of sideBySide ? [] : suites) {
      throwIfCancelled(session.signal)
      if (!suite.compilesOnStandIns) onEnd(suite, await runSuite(scheduler.buildContext, suite, running))
      else await runHeld(scheduler.buildContext, suite, running).then(onHeldEnd).then(runSuspects)
      if (total.exitCode !== 0 && !options.noFailFast) break
    }
    usage.save(false)
    return total
  })
}

/** Builds the libraries that doc tests need without stand-ins, and without a word. */
async function buildForDocTests(session: Session, options: TestOptions): Promise<Build> {
  const plan: BuildRequest['plan'] = async (planner) =>
    (await planner.targets()).filter(({ unit }) => unit.emit === 'doctest')
  const again = { ...options, rebuild: false, rebuildAll: false, timings: false }
  const request: BuildRequest = { intent: 'test', variation: 'long way', takesLongWay: true, plan }
  return (await runBuild({ ...session, emit: () => undefined }, again, request, (build) => build)).value
}

/** Names a suite, and gives the arguments that select it alone. */
function selectionOf(
  { pkg, kind, name, harness, cargoTarget }: CompileUnit,
  all: Suite[],
  { packages = [], package: members = [], exclude = [], asCargo }: TestOptions,
): Omit<FailedTest, keyof FailedProcess | 'intent' | 'noFailFast'> {
  const isAmongOthers = all.some(({ unit }) => unit.pkg.identity !== pkg.identity)
  const member = isAmongOthers || members.length + exclude.length > 0 ? ['-p', pkg.id] : []
  const path = packages.length > 1 ? [pkg.dir] : packages
  const plain = isAmongOthers || packages.length > 1 ? [pkg.id] : packages
  return {
    package: pkg.id,
    kind: harness ? kind : 'doc',
    name,
    ownHarness: harness === 'own',
    packageArgs: asCargo ? member : cargoTarget ? [...path, ...member] : plain,
    targetArgs: !harness ? ['--doc'] : kind === 'lib' ? ['--lib'] : [`--${kind}`, name],
  }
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
