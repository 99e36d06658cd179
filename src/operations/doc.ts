import { join } from 'node:path'
import { configuredFlags } from '../cargo/platforms'
import { byLine, runProcess } from '../system/process'
import { isSummary, messageIn } from '../execute/report/diagnostics'
import { computedInputs, packageFiles, startRecording } from '../execute/inputs/unobserved'
import { rootsOf } from '../execute/inputs/portability'
import { rustdocCommand } from '../execute/rustc/rustdoc'
import { recordTrace } from '../execute/inputs/traced-paths'
import type { CompileUnit } from '../unit/unit'
import { buildWorkspace } from '../plan/context'
import type { Target } from '../plan/identity'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { remembered } from '../system/memo'
import type { Declared } from '../workcache/inputs'
import type { Recorder } from '../workcache/recorder'
import { restoreFile } from '../workcache/restore'
import { filesOf } from '../workcache/results'
import type { Roots } from '../workcache/roots'
import { runWork } from '../workcache/work'
import { recordBuilt, type BuiltFile } from '../workspace/build-tree'
import { buildDir, ensureWorkspace } from '../workspace/layout'
import { runBuild, type Build, type BuildResult } from '../pipeline/build'
import type { CompileOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'

export interface DocOptions extends CompileOptions {
  documentPrivateItems?: boolean
}

export interface DocResult extends BuildResult {
  /** The front page of each crate. */
  pages: string[]
}

export function doc(context: Context, options: DocOptions): Promise<DocResult> {
  return withCache(context, options, async (session) => {
    const { value: pages, result } = await runBuild(
      session,
      options,
      { intent: 'doc', plan: async (planner) => withoutNamesakes(await planner.targets()) },
      async (build) => {
        const groups = new Map<string, CompileUnit[]>()
        for (const { unit, root } of build.targets)
          remembered(groups, buildWorkspace(build.project, root), () => []).push(unit)
        const written: string[] = []
        for (const [workspace, units] of groups) written.push(...(await document(build, workspace, units, options)))
        return written
      },
    )
    return { ...result, pages }
  })
}

/** A program that is named after its library would write over the library's pages. */
function withoutNamesakes(targets: Target[]): Target[] {
  const libraries = targets.filter(({ unit }) => unit.kind === 'lib').map(({ unit }) => unit.crateName)
  return targets.filter(({ unit }) => unit.kind === 'lib' || !libraries.includes(unit.crateName))
}

/** Crates that share a directory share a search index, so they are one piece of work. Their checks stand for their sources. */
async function document(build: Build, workspace: string, units: CompileUnit[], options: DocOptions): Promise<string[]> {
  const { project, scheduler, log } = build
  const { session } = project
  const { buildContext } = scheduler
  const { config, toolchain } = await project.cargo()
  const { triple, cfgs } = (await project.platforms()).target
  const flags = [
    ...(options.documentPrivateItems ? ['--document-private-items'] : []),
    ...configuredFlags(session, config, 'rustdocflags', triple, cfgs),
  ]
  const declared: Declared = {
    documenter: [toolchain.identity, session.observer.env('RUSTDOC') ?? ''],
    flags,
    tracing: String(buildContext.observing),
  }
  for (const unit of units) declared[`crate ${unit.crateName}`] = (await scheduler.resultOf(unit)).outcome?.id ?? ''

  const linkDir = session.cache.scratch.next()
  const force = options.rebuild || options.rebuildAll ? 'a rebuild was asked for' : undefined
  const roots = rootsOf(buildContext, units[0] as CompileUnit)
  const env = (name: string): string | undefined => buildContext.ambient[name] ?? session.observer.env(name)
  const computed = computedInputs(buildContext, units[0] as CompileUnit, '')
  const work = {
    declared,
    force,
    roots,
    env,
    computed,
    historyKeys: [`doc ${workspace} ${units.map(({ crateName }) => crateName).join()}`],
  }
  const outcome = await runWork(session, { ...work, linkDir }, (recorder) =>
    runRustdoc(build, recorder, units, flags, linkDir, roots),
  )
  for (const [i, lines] of outcome.value.entries()) for (const line of lines) log.message(units[i] as CompileUnit, line)

  const dir = buildDir(workspace, triple, 'doc')
  const files = new Map<string, BuiltFile>()
  let written = false
  ensureWorkspace(workspace)
  for (const file of filesOf(outcome).filter(({ name }) => name !== '.lock')) {
    const owner = units.find(({ crateName }) => file.name.replace(/^src\//, '').startsWith(`${crateName}/`)) ?? units[0]
    written =
      (await restoreFile(
        session,
        { file, path: join(linkDir, file.name), trusted: outcome.from === 'run' },
        join(dir, file.name),
      )) || written
    if (owner) files.set(join(dir, file.name), { package: owner.pkg.id, role: `doc ${triple}`, source: owner.source })
  }
  await recordBuilt(session, workspace, files)
  return units.map((unit) => {
    const page = join(dir, unit.crateName, 'index.html')
    log.finished(asDoc(unit), { outcome }, { paths: [page], written })
    return page
  })
}

function asDoc(unit: CompileUnit): CompileUnit {
  return { ...unit, id: `${unit.id}-doc`, kind: 'doc' }
}

/** Returns each crate's messages. */
async function runRustdoc(
  { scheduler, log }: Build,
  recorder: Recorder,
  units: CompileUnit[],
  flags: string[],
  dir: string,
  roots: Roots,
): Promise<string[][]> {
  const { buildContext } = scheduler
  const messages: string[][] = []
  for (const unit of units) {
    const lines: string[] = []
    const onLine = (line: string): void => {
      const message = messageIn(line)
      if (isSummary(message)) return
      lines.push(message.line)
      log.message(unit, message.line)
    }
    const own = [
      '-o',
      dir,
      `--crate-version=${unit.pkg.version}`,
      '--error-format=json',
      '--json=diagnostic-rendered-ansi',
    ]
    const hidden =
      unit.kind === 'bin' && !flags.includes('--document-private-items') ? ['--document-private-items'] : []
    const command = rustdocCommand(scheduler.buildContext, unit, await scheduler.dependencyOutputs(unit), [
      ...own,
      ...hidden,
      ...flags,
    ])
    log.started(asDoc(unit), recorder.reason)
    const recording = await startRecording(buildContext, recorder, 'compiler')
    const traced = { ...command, env: { ...command.env, ...recording.env } }
    const { code } = await runProcess(buildContext.session, traced, { onStderr: byLine(onLine) })
    const accounted = new Set(Object.keys(unit.env))
    const { gap } = recordTrace({ build: buildContext, unit, roots, recorder, accounted }, recording.finish())
    log.stopped(asDoc(unit))
    if (code !== 0) throw new TpkgError('compile-failed', `cannot document \`${unit.pkg.id}\``)
    messages.push(lines)
    // A check does not read what only rustdoc does, such as a module under `cfg(doc)`.
    if (gap !== undefined && unit.pkg.local && !unit.pkg.single)
      recorder.tree(unit.pkg.dir, await packageFiles(scheduler.buildContext, unit.pkg))
  }
  await recorder.outputTree(dir)
  return messages
}
