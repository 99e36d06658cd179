/** Remembers that a test program, or a crate's doc tests, passed, for as long as all that it was seen to read stays the same. */
import type { Env } from '../../system/facts'
import { sha256 } from '../../system/hash'
import { isText, shaped } from '../../system/shapes'
import type { CompileUnit } from '../../unit/unit'
import type { Source } from '../../workcache/restore'
import { runWork, type Work } from '../../workcache/work'
import type { Artifacts, BuildContext } from '../artifacts'
import { readsIgnoredFile } from '../inputs/confidential'
import { embeddedPaths } from '../inputs/embedded-paths'
import { declaredVariables, rootsOf } from '../inputs/portability'
import { recordTrace } from '../inputs/traced-paths'
import { ALL_VARIABLES_SYMBOL, isRepeatedIn } from '../inputs/traced-variables'
import { computedInputs, startRecording, whyUnobserved } from '../inputs/unobserved'

export interface TestRun {
  unit: CompileUnit
  /** What is run: the test program, or the libraries that doc tests are compiled against. */
  artifacts: Artifacts
  /** The program's file, unless rustdoc makes the programs. */
  program?: Source
  /** The arguments and variables that it is given, without the paths that differ from run to run. */
  args: string[]
  env: Record<string, string>
}

export interface Printed {
  stdout: string
  stderr: string
}

/** Starts the tests with further variables. `own` is a file that exists only for this run. */
export type Start = (env: Env) => Promise<Printed & { exitCode: number; own?: string }>

const isPrinted = shaped<Printed>({ stdout: isText, stderr: isText })

/** Returns the stored output of an earlier pass, or else what `start` returns. */
export async function runUnlessPassed(
  build: BuildContext,
  run: TestRun,
  force: string | undefined,
  start: Start,
): Promise<Printed & { exitCode: number; cached: boolean }> {
  const { session, toolchain } = build
  const { unit, artifacts } = run
  const roots = rootsOf(build, unit)
  const work: Work = {
    declared: {
      tests: [
        unit.id,
        artifacts.digest,
        toolchain.identity,
        ...Object.values(unit.rewrites ?? {}).map((text) => sha256(text)),
      ],
      arguments: [...unit.platform.runner, ...run.args].map((arg) => roots.encode(arg)),
      ...declaredVariables(run.env, roots),
    },
    roots,
    force,
    env: (name) => run.env[name] ?? build.ambient[name] ?? session.observer.env(name),
    computed: computedInputs(build, unit, ''),
    isValue: isPrinted,
    shared: true,
    isConfidential: async (inputs) => (await artifacts.isConfidential()) || readsIgnoredFile(session, roots, inputs),
  }

  let exitCode = 0
  const { value, from } = await runWork(session, work, async (recorder): Promise<Printed> => {
    const recording = await startRecording(build, recorder, 'script')
    const { stdout, stderr, own, ...ended } = await start(recording.env)
    exitCode = ended.exitCode
    const accounted = new Set(Object.keys(run.env))
    const observation = recordTrace(
      { build, unit, roots, recorder, accounted, ownDir: own, mayCompareDates: true },
      recording.finish(),
    )
    const readsAll = run.program ? readsAllVariables(run.program) : artifacts.readsAllVariables
    recorder.unstable ||= exitCode !== 0 || whyUnobserved(observation, readsAll) !== undefined
    // What a test prints may hold the value of a variable, or the path of this checkout.
    const printed = stdout + stderr
    recorder.machineOnly ||= observation.variables.some((name) => isRepeatedIn(printed, work.env?.(name)))
    for (const root of roots.mentionedIn(printed)) recorder.dependOnPathOf(root)
    return { stdout, stderr }
  })
  return { ...value, exitCode, cached: from !== 'run' }
}

function readsAllVariables({ path, file }: Source): boolean {
  return embeddedPaths(path, file.size, [{ path: ALL_VARIABLES_SYMBOL, besidesDebugInfo: true }]).length > 0
}
