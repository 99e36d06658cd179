/** Runs rustdoc on a group of crates, unless the workcache has their pages. They share a search index, and so one result. */
import { TpkgError } from '../../base/errors'
import { pool } from '../../base/pool'
import { isTexts, listOf } from '../../base/shapes'
import { sha256, shortHash } from '../../files/hash'
import { walk } from '../../files/status'
import { makeDir, remove } from '../../files/write'
import { join } from '../../os/path'
import { runProcess } from '../../process/run'
import type { CompileUnit } from '../../unit/unit'
import type { Declared } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { restoreTree } from '../../workcache/restore'
import type { StoredResult } from '../../workcache/results'
import type { Roots } from '../../workcache/roots'
import { runWork, type Outcome } from '../../workcache/work'
import { artifactsOf } from '../artifacts'
import { grantHint } from '../confine/act'
import { declaredVariables, rootsOf } from '../inputs/portability'
import { recordTrace } from '../inputs/traced-paths'
import { computedInputs, limitSharing, packageFiles, startRecording, whyUnobserved } from '../inputs/unobserved'
import type { BuildLog } from '../report/build-log'
import { isSummary, messageIn } from '../report/diagnostics'
import type { Scheduler } from '../schedule/scheduler'
import { crateEnvironment } from './arguments'
import { compilerPrinting } from './printing'
import { rustdocCommand } from './rustdoc'

export interface DocGroup {
  /** Each crate, with the flags that only it gets. */
  crates: [unit: CompileUnit, flags: string[]][]
  /** The already documented group of fetched dependencies. These crates link to its pages and extend its index. */
  base?: Documented
  force: string | undefined
}

export interface Documented {
  outcome: Outcome<string[][]>
  crateNames: string[]
}

/** The crate that a file of the documentation belongs to; `undefined` for a file that all crates share. */
export function ownerOf(file: string, crateNames: string[]): string | undefined {
  const [first, second] = file.split('/')
  return crateNames.find((name) => name === (first === 'src' ? second : first))
}

export async function document(scheduler: Scheduler, log: BuildLog, group: DocGroup): Promise<Documented> {
  const { buildContext: build } = scheduler
  const { session, toolchain } = build
  const units = group.crates.map(([unit]) => unit)
  const [first] = units.toSorted((a, b) => Number(b.named) - Number(a.named)) as [CompileUnit]
  const roots = first.pkg.local
    ? rootsOf(build, first)
    : rootsOf(build, { ...first, pkg: { ...first.pkg, anchor: build.cargoHome, dir: build.cargoHome } })

  const declared: Declared = {
    documenter: [toolchain.identity, session.reader.digest(build.rustdoc())],
    dependencies: group.base?.outcome.id,
    tracing: String(build.observing),
  }
  for (const [unit, flags] of group.crates) {
    const dependencyOutputs = await scheduler.dependencyOutputs(unit)
    const { digest } = artifactsOf(unit, dependencyOutputs, { digests: [] })
    const rewritten = Object.values(unit.rewrites ?? {}).map((text) => sha256(text))
    declared[`crate ${unit.crateName}`] = [
      unit.id,
      digest,
      roots.name(unit.source),
      unit.edition,
      ...flags,
      ...rewritten,
      ...(build.sandboxOf(unit, dependencyOutputs).rights ?? []),
      JSON.stringify(declaredVariables(unit.env, roots)),
    ]
  }
  const crateNames = units.map(({ crateName }) => crateName)
  const work = {
    declared,
    roots,
    force: group.force,
    isValue: listOf(isTexts),
    env: (name: string) => build.ambient[name] ?? session.reader.env(name),
    computed: computedInputs(build, first, ''),
    title: 'the documentation',
    historyKeys: [`doc ${build.checkout} ${shortHash(crateNames)}`],
  }
  const outcome = await runWork(session, work, async (recorder) => {
    const dir = session.cache.scratch.next()
    // rustdoc links to another crate's pages only if their directory is there.
    for (const name of [...crateNames, ...(group.base?.crateNames ?? [])]) makeDir(join(dir, name))
    if (group.base) await restoreTree(session, sharedFilesOf(group.base), dir)

    const inTurn = pool(build.jobs)
    const runs = group.crates.map(([unit, flags]) =>
      inTurn(() => runRustdoc({ scheduler, log, recorder, roots, dir }, unit, flags, first)),
    )
    await Promise.allSettled(runs)
    const messages = await Promise.all(runs)
    // rustdoc makes no links, and a macro's would lead out of the pages.
    for (const { name, stats } of walk(dir)) if (stats.isSymbolicLink()) remove(join(dir, name))
    await recorder.outputTree(dir)
    return messages
  })
  units.forEach((unit, i) => outcome.value[i]?.forEach((line) => log.message(unit, line)))
  return { outcome, crateNames }
}

function sharedFilesOf({ outcome, crateNames }: Documented): StoredResult {
  return { ...outcome, outputs: outcome.outputs.filter(({ name }) => ownerOf(name, crateNames) === undefined) }
}

/** Returns the crate's messages. `first` is the unit whose marker stands for the group's. */
async function runRustdoc(
  {
    scheduler,
    log,
    recorder,
    roots,
    dir,
  }: { scheduler: Scheduler; log: BuildLog; recorder: Recorder; roots: Roots; dir: string },
  unit: CompileUnit,
  flags: string[],
  first: CompileUnit,
): Promise<string[]> {
  const { buildContext: build } = scheduler
  const lines: string[] = []
  const onLine = (line: string): void => {
    const message = messageIn(line)
    if (isSummary(message)) return
    lines.push(message.line)
    log.message(unit, message.line)
  }
  const dependencyOutputs = await scheduler.dependencyOutputs(unit)
  const version = flags.some((flag) => flag.startsWith('--crate-version'))
    ? []
    : [`--crate-version=${unit.pkg.version}`]
  const own = [...version, '--error-format=json', '--json=diagnostic-rendered-ansi']
  const command = rustdocCommand(build, unit, dependencyOutputs, [...own, '-o', dir, ...flags])

  log.started(asReported(unit), recorder.reason)
  const recording = await startRecording(build, recorder, 'compiler')
  const sandbox = build.sandboxOf(unit, dependencyOutputs)
  const { code } = await sandbox.run(
    { ...command, env: { ...command.env, ...recording.env } },
    { reads: [...command.reads, recording.library], writes: [dir, recording.log] },
    (it) => runProcess(build.session, it, compilerPrinting(onLine).listeners),
  )
  const trace = recording.finish()
  const grants = sandbox.report(sandbox.acts(trace))
  // The pages are not kept, so that the next run says again what was denied.
  recorder.unstable ||= grants.length > 0
  const accounted = new Set(Object.keys(crateEnvironment(unit, dependencyOutputs.own?.script)))
  const mirror = unit.rewrites && command.cwd.slice(0, -unit.pkg.anchor.length)
  const observation = recordTrace({ build, unit, ownCode: 'macro', roots, recorder, accounted, mirror }, trace)
  log.stopped(asReported(unit))
  if (code !== 0) {
    const error = new TpkgError('compile-failed', `cannot document \`${unit.pkg.id}\``, { hint: grantHint(grants) })
    log.failed(unit, dependencyOutputs.own?.script, error)
    throw error
  }

  // rustdoc writes no dep-info, so without a whole trace the result depends on the entire package, as under Cargo.
  const { readsAllVariables, reachesMacro } = artifactsOf(unit, dependencyOutputs, { digests: [] })
  const isBlind = observation.gap !== undefined && unit.pkg.local
  if (isBlind) {
    if (unit.pkg.single) recorder.unstable = true
    else recorder.tree(unit.pkg.dir, await packageFiles(build, unit.pkg))
  }
  // What `env!` and `include_str!` read outside the package is then unknown too.
  if (isBlind || (whyUnobserved(observation, readsAllVariables) !== undefined && reachesMacro))
    limitSharing(build, first, recorder)
  return lines
}

export function asReported(unit: CompileUnit): CompileUnit {
  return { ...unit, kind: 'doc' }
}
