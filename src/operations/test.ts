import { dirname } from 'node:path'
import { throwIfCancelled, TpkgError } from '../base/errors'
import type { UnitKind } from '../base/events'
import { compareText } from '../base/text'
import type { FailedProcess, FailedTest } from '../base/unit-facts'
import type { BuildContext } from '../execute/artifacts'
import { runUnlessPassed, type Start } from '../execute/test/passes'
import { makeDir, pruneEmpty } from '../files/write'
import type { Env } from '../os/operating-system'
import { runBuild } from '../pipeline/build'
import type { CompileOptions, ProgramOptions, WatchOptions } from '../pipeline/options'
import { isForProgram, runProgram, type ProgramResult } from '../pipeline/programs'
import { inheritedJobserver } from '../process/make-flags'
import type { BuildResult } from '../pipeline/request'
import { withCache, type OperationContext } from '../pipeline/session'
import { suiteOf, type Suite } from '../pipeline/suites'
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
  /** @internal Is told of each test program, or crate's doc tests, as soon as it has failed. */
  onTestFailure?: (test: FailedTest) => void
}

export interface TestResult extends BuildResult, ProgramResult {
  /** Each test program, or crate's doc tests, that ran. `exitCode` above is that of the first to fail. */
  runs: { package: string; kind: UnitKind; name: string; exitCode: number; cached?: boolean }[]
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
    const { value, result } = await runBuild(
      session,
      options,
      { intent, commandRun: context.commandRun },
      async (build) => {
        const units = build.targets
          .map(({ unit }) => unit)
          .filter(({ harness, emit }) => harness !== undefined || emit === 'doctest')
        const suites = await Promise.all(units.sort(inCargosOrder).map((unit) => suiteOf(build, unit, argsFor(unit))))
        return { suites, build: build.scheduler.buildContext, log: build.log }
      },
    )
    const { suites, build, log } = value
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
    const cached = intent === 'test' && (options.cached ?? session.reader.env('TPKG_TEST_CACHE') === '1')
    for (const suite of suites) {
      throwIfCancelled(session.signal)
      const { pkg, harness, kind, name } = suite.unit
      const placed = programAmong(log.entries.get(suite.unit.id)?.report.outputs ?? [])
      const onFailure = (ended: FailedProcess, copy?: string): void =>
        options.onTestFailure?.({
          ...ended,
          ...selectionOf(suite.unit, suites, options),
          command: ended.command.map((word) => (word === copy ? (placed ?? word) : word)),
          intent,
          noFailFast: options.noFailFast ?? false,
        })
      const { exitCode, stdout, stderr, ...more } = await runSuite(build, suite, { ...options, cached }, onFailure)
      if (!more.cached) session.reader.unrepeatable()
      total.runs.push({ package: pkg.id, kind: harness ? kind : 'doc', name, exitCode, ...more })
      total.exitCode ||= exitCode
      total.stdout += stdout
      total.stderr += stderr
      if (exitCode !== 0 && !options.noFailFast) break
    }
    return total
  })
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

/** `onFailure` also gets the path of the program, if that was a copy for this run alone. */
async function runSuite(
  build: BuildContext,
  suite: Suite,
  options: TestOptions,
  onFailure: (ended: FailedProcess, copy?: string) => void,
): Promise<ProgramResult & { cached?: boolean }> {
  const { session } = build
  const { unit, title } = suite
  // What a test reads from an open descriptor cannot be observed, so one whose pass may be kept gets only the jobserver's.
  const descriptors = inheritedJobserver(session.reader.environment)?.descriptors ?? []
  const { inheritance } = session
  const caller = options.cached && inheritance ? { ...session, inheritance: { ...inheritance, descriptors } } : session
  const start = async (env: Env, stdio: ProgramOptions['stdio']): ReturnType<Start> => {
    session.emit({ type: 'status', verb: unit.harness ? 'Running' : 'Doc-tests', subject: title })
    const tmp = unit.env.CARGO_TARGET_TMPDIR && makeDir(unit.env.CARGO_TARGET_TMPDIR)
    const ended = await suite.launch(async (command, own) => ({
      ...(await runProgram(caller, { ...command, env: { ...command.env, ...env } }, { stdio }, ({ code, signal }) => {
        if (code !== 0) onFailure({ command: [command.program, ...command.args], code, signal }, own)
      })),
      own,
    }))
    if (tmp && !options.targetDir) pruneEmpty(tmp, dirname(tmp))
    return ended
  }
  if (!options.cached) {
    const { exitCode, stdout, stderr } = await start({}, options.stdio)
    return { exitCode, stdout, stderr }
  }

  const force = options.rebuildAll || (options.rebuild && unit.named) ? 'a rebuild was asked for' : undefined
  const { unobserved, reason, ...ended } = await runUnlessPassed(build, suite, force, (env) => start(env, 'capture'))
  if (reason && options.explain) session.emit({ type: 'status', verb: 'Ran', subject: `${title}, because ${reason}` })
  if (unobserved && options.explain)
    session.emit({ type: 'status', verb: 'Unobserved', subject: `${title}: ${unobserved}` })
  if (ended.cached) {
    session.emit({
      type: 'status',
      verb: 'Cached',
      subject: unit.harness ? title : `doc tests of ${title}`,
      lasting: true,
    })
    for (const stream of ['stdout', 'stderr'] as const)
      session.emit({ type: 'output', stream, text: ended[stream], lasting: true })
  }
  return options.stdio === 'inherit' ? { ...ended, stdout: '', stderr: '' } : ended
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
