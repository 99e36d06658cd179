/** Caches a pass of a test program, or of a crate's doc tests, for as long as all that it was observed to read is the same. */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { hasStrayBytes } from '../../base/bytes'
import { isText, shaped } from '../../base/shapes'
import { sha256 } from '../../files/hash'
import { isWithin } from '../../files/paths'
import { os } from '../../os'
import type { Env } from '../../os/operating-system'
import type { Trace } from '../../toolchain/trace-log'
import type { Recording } from '../../toolchain/tracer'
import type { CompileUnit } from '../../unit/unit'
import type { CopySource } from '../../workcache/restore'
import { runWork, type Work } from '../../workcache/work'
import type { Artifacts, BuildContext } from '../artifacts'
import { readsIgnoredFile } from '../inputs/confidential'
import { textsInSection } from '../inputs/embedded-paths'
import { declaredVariables, namesPathAbove, rootsOf } from '../inputs/portability'
import { recordTrace } from '../inputs/traced-paths'
import { isRepeatedIn } from '../inputs/traced-variables'
import { computedInputs, startRecording } from '../inputs/unobserved'
import { librariesMayList, mayListVariables, namesListing } from '../inputs/variable-listing'
import { historyKeysOf } from '../schedule/turn'
import { forgetHarnessReads } from './harness-reads'

export interface TestRun {
  unit: CompileUnit
  /** What doc tests may do, if they are confined along with rustdoc. */
  rights?: string[]
  /** What is run: the test program, or the libraries that doc tests are compiled against. */
  artifacts: Artifacts
  /** The program's file, unless rustdoc makes the programs. */
  program?: CopySource
  /** Whether its own sources, or those of the programs that are built for it, may list their variables. */
  namesListing: boolean
  /** The arguments and variables that it is given, without the paths that differ from run to run. */
  args: string[]
  env: Record<string, string>
}

export interface Printed {
  stdout: string
  stderr: string
}

/** Starts the tests under a recording, with further variables. `own` is a file that exists only for this run. */
export type Start = (recording: Omit<Recording, 'finish'>) => Promise<Printed & { exitCode: number; own?: string }>

export interface TestOutcome extends Printed {
  exitCode: number
  cached: boolean
  /** The ID of the stored pass. */
  pass?: string
  /** Why the tests ran, unless they were cached. */
  reason?: string
  /** Why a pass cannot be kept. */
  unobserved?: string
}

/** Begins the name of a pass's history, which is otherwise its unit's. */
export const PASS_HISTORY = 'pass '

const REASONS = {
  first: 'no pass of it has been kept yet',
  notKept: 'its last run failed or was not wholly observed, or its pass was trimmed',
}
const ALL_VARIABLES = 'the environment'
/** A pass that printed more than this many characters is not kept. */
const MOST_PRINTED = 16 << 20
/** The program that rustdoc makes of a doc test. One that holds several starts itself for each. */
const DOC_TEST = /\/rustdoctest\w+\/rust_out$/
const isPrinted = shaped<Printed>({ stdout: isText, stderr: isText })

/** Returns the stored output of an earlier pass, or else what `start` returns. */
export async function runUnlessPassed(
  build: BuildContext,
  run: TestRun,
  force: string | undefined,
  start: Start,
): Promise<TestOutcome> {
  const { session, toolchain } = build
  const { unit, artifacts } = run
  const roots = rootsOf(build, unit)
  const work: Work = {
    title: `the ${unit.harness ? 'tests' : 'doc tests'} of \`${unit.name}\``,
    historyKeys: historyKeysOf(build, unit).map((key) => PASS_HISTORY + key),
    reasons: REASONS,
    declared: {
      '(identity)': unit.id,
      compiler: toolchain.identity,
      'the code under test': [
        artifacts.digest,
        ...Object.values(unit.rewrites ?? {}).map((text) => sha256(text)),
      ].join(),
      arguments: [...unit.platform.runner, ...run.args].map((arg) => roots.encode(arg)),
      permissions: run.rights,
      ...declaredVariables(run.env, roots),
      ...strayBytes(session.reader.environment, run.args),
    },
    roots,
    force,
    env: (name) => run.env[name] ?? build.ambient[name] ?? session.reader.env(name),
    computed: { ...computedInputs(build, unit, ''), [ALL_VARIABLES]: () => allVariables(build) },
    isValue: isPrinted,
    ignoresPatches: true,
    shared: true,
    isConfidential: async (inputs) => (await artifacts.isConfidential()) || readsIgnoredFile(session, roots, inputs),
  }

  const listsVariables = (program: string): boolean =>
    !isRustProgram(program) || mayListVariables(build, unit, program, run.namesListing)
  let exitCode = 0
  let ran: Printed | undefined
  let unobserved: string | undefined
  const { value, from, reason, id, stored } = await runWork(session, work, async (recorder): Promise<Printed> => {
    const recording = await startRecording(build, recorder, { program: run.program?.path })
    // A nested tpkg would answer from its cache, and the trace would not show what that answer depends on.
    const { stdout, stderr, own, ...ended } = await start({
      ...recording,
      env: { ...recording.env, CARGO: build.ambient.CARGO },
    })
    exitCode = ended.exitCode
    const leftChild = isStillTraced(recording.env)
    const trace = recording.finish()
    if (leftChild) trace.gap = 'it left a process running'
    // Any Rust program that starts another looks like a bulk reader. For the project's own, its code says whether it is one.
    const isHarmless = (program: string): boolean => {
      if (run.program && program === own) return !listsVariables(run.program.path)
      return isWithin(program, build.projectDir) ? !listsVariables(program) : !run.program && DOC_TEST.test(program)
    }
    for (const program of trace.bulkReaders) if (isHarmless(program)) trace.bulkReaders.delete(program)
    if (unit.harness !== 'own') forgetHarnessReads(trace, run.program ? 'program' : 'rustdoc', run.args)
    const accounted = new Set(Object.keys(run.env))
    const observation = recordTrace({ build, unit, ownCode: 'test', roots, recorder, accounted, ownDir: own }, trace)
    const readsAll = run.program ? listsVariables(run.program.path) : docTestsMayList(build, run, trace)
    if (readsAll || observation.bulkReader !== undefined) {
      recorder.computed(ALL_VARIABLES)
      recorder.machineOnly = true
    }
    unobserved = observation.gap ?? (recorder.unstable ? 'a file that it used changed or went while it ran' : undefined)
    if (stdout.length + stderr.length > MOST_PRINTED) unobserved ??= 'it printed more than 16 MiB'
    recorder.unstable ||= exitCode !== 0 || unobserved !== undefined
    // What a test prints may hold the value of a variable, or the path of this checkout.
    const printed = stdout + stderr
    recorder.machineOnly ||= observation.variables.some((name) => isRepeatedIn(printed, work.env?.(name)))
    for (const root of roots.mentionedIn(printed)) recorder.dependOnPathOf(root)
    if (namesPathAbove(printed, roots)) recorder.dependOnPathOf('root')
    // A result is hashed as JSON even if it is not kept, which a long text would not fit.
    ran = { stdout, stderr }
    return recorder.unstable ? { stdout: '', stderr: '' } : ran
  })
  return {
    ...(ran ?? value),
    exitCode,
    cached: from !== 'run',
    pass: stored ? id : undefined,
    reason: reason || undefined,
    unobserved,
  }
}

/** The programs of doc tests are gone, so the sources that rustdoc has read stand for them. */
function docTestsMayList(build: BuildContext, { unit, namesListing: byMacros }: TestRun, { paths }: Trace): boolean {
  const sources = [...paths.keys()].filter((path) => /\.(rs|md)$/.test(path) && isWithin(path, unit.pkg.anchor))
  const inSources = (): boolean => sources.some((path) => namesListing(attempt(() => readFileSync(path, 'utf8')) ?? ''))
  return byMacros || inSources() || librariesMayList(build, unit)
}

/** A digest of text takes all bytes that are not UTF-8 for the same. A pass depends on every word that has one. */
function strayBytes(env: Env, args: string[]): Record<string, string> {
  const words = [...args, ...Object.entries(env).map((entry) => entry.join('='))].filter(hasStrayBytes)
  return words.length > 0 ? { 'bytes that are not UTF-8': sha256(JSON.stringify(words)) } : {}
}

/** Whether a process of a recording is still alive. Each has the path of the log at the end of a variable. */
function isStillTraced({ TPKG_TRACE_LOG: log }: Env): boolean {
  return log !== undefined && os.anyProcessHasVariable(log.slice(log.indexOf('/')))
}

/** A digest of the whole environment. A pass depends on it if the test started a shell, or listed its variables. */
function allVariables({ session, ambient }: BuildContext): string {
  return sha256(JSON.stringify([session.reader.envWithPrefix(''), ambient]))
}

function isRustProgram(program: string): boolean {
  return Boolean(textsInSection(program, '.comment', ['rustc version'])?.length)
}
