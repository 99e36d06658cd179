import { join } from 'node:path'
import { configuredFlags } from '../cargo/platforms'
import { byLine, runProcess } from '../system/process'
import { isSummary, messageIn } from '../execute/diagnostics'
import { computedInputs, packageFiles, startRecording } from '../execute/floor'
import { rootsOf } from '../execute/portability'
import { rustdocCommand } from '../execute/rustdoc'
import { recordTrace } from '../execute/traced-inputs'
import type { CompileUnit } from '../execute/unit'
import { buildWorkspace } from '../plan/planning'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { remembered } from '../system/memo'
import type { Declared } from '../workcache/inputs'
import type { Job } from '../workcache/job'
import { restoreFile } from '../workcache/restore'
import { filesOf } from '../workcache/results'
import type { Roots } from '../workcache/roots'
import { runWork } from '../workcache/work'
import { recordBuilt, type BuiltFile } from '../workspace/build-tree'
import { buildDir, ensureWorkspace } from '../workspace/layout'
import { building, type Build, type BuildResult } from './building'
import { scriptInstaller } from './install'
import type { CompileOptions } from './options'
import { withCache } from './session'

export interface DocOptions extends CompileOptions {
  documentPrivateItems?: boolean
}

export interface DocResult extends BuildResult {
  /** The front page of each crate. */
  pages: string[]
}

export function doc(context: Context, options: DocOptions): Promise<DocResult> {
  return withCache(context, options, async (session) => {
    const { value: pages, result } = await building(
      session,
      options,
      { intent: 'doc', install: scriptInstaller(options) },
      async (build) => {
        const all = await build.planner.targets()
        // A program that is named after its library would write over the library's pages.
        const targets = all.filter(
          ({ unit }) =>
            unit.kind === 'lib' || !all.some((it) => it.unit.kind === 'lib' && it.unit.crateName === unit.crateName),
        )
        await build.make(targets)
        const groups = new Map<string, CompileUnit[]>()
        for (const { unit, root } of targets)
          remembered(groups, buildWorkspace(build.project, root), () => []).push(unit)
        const written: string[] = []
        for (const [workspace, units] of groups) written.push(...(await document(build, workspace, units, options)))
        return written
      },
    )
    return { ...result, pages }
  })
}

/** Crates that share a directory share a search index, so they are one piece of work. Their checks stand for their sources. */
async function document(build: Build, workspace: string, units: CompileUnit[], options: DocOptions): Promise<string[]> {
  const { project, scheduler, ledger } = build
  const { session } = project
  const { shop } = scheduler
  const { config, toolchain } = await project.cargo()
  const { triple, cfgs } = (await project.platforms()).target
  const flags = [
    ...(options.documentPrivateItems ? ['--document-private-items'] : []),
    ...configuredFlags(session, config, 'rustdocflags', triple, cfgs),
  ]
  const declared: Declared = {
    documenter: [toolchain.identity, session.observer.env('RUSTDOC') ?? ''],
    flags,
    tracing: String(shop.observing),
  }
  for (const unit of units) declared[`crate ${unit.crateName}`] = (await scheduler.product(unit)).outcome?.id ?? ''

  const holdIn = session.cache.scratch.next()
  const force = options.rebuild || options.rebuildAll ? 'a rebuild was asked for' : undefined
  const roots = rootsOf(shop, units[0] as CompileUnit)
  const env = (name: string): string | undefined => shop.ambient[name] ?? session.observer.env(name)
  const computed = computedInputs(shop, units[0] as CompileUnit, '')
  const work = {
    declared,
    force,
    roots,
    env,
    computed,
    slots: [`doc ${workspace} ${units.map(({ crateName }) => crateName).join()}`],
  }
  const outcome = await runWork(session, { ...work, holdIn }, (job) =>
    runRustdoc(build, job, units, flags, holdIn, roots),
  )
  for (const [i, lines] of outcome.value.entries())
    for (const line of lines) ledger.message(units[i] as CompileUnit, line)

  const dir = buildDir(workspace, triple, 'doc')
  const files = new Map<string, BuiltFile>()
  let written = false
  ensureWorkspace(workspace)
  for (const file of filesOf(outcome).filter(({ name }) => name !== '.lock')) {
    const owner = units.find(({ crateName }) => file.name.replace(/^src\//, '').startsWith(`${crateName}/`)) ?? units[0]
    written =
      (await restoreFile(
        session,
        { file, path: join(holdIn, file.name), trusted: outcome.from === 'run' },
        join(dir, file.name),
      )) || written
    if (owner) files.set(join(dir, file.name), { package: owner.pkg.id, role: `doc ${triple}`, source: owner.source })
  }
  await recordBuilt(session, workspace, files)
  return units.map((unit) => {
    const page = join(dir, unit.crateName, 'index.html')
    ledger.finished(asDoc(unit), { outcome }, { paths: [page], written })
    return page
  })
}

function asDoc(unit: CompileUnit): CompileUnit {
  return { ...unit, id: `${unit.id}-doc`, kind: 'doc' }
}

/** Returns each crate's messages. */
async function runRustdoc(
  { scheduler, ledger }: Build,
  job: Job,
  units: CompileUnit[],
  flags: string[],
  dir: string,
  roots: Roots,
): Promise<string[][]> {
  const { shop } = scheduler
  const said: string[][] = []
  for (const unit of units) {
    const lines: string[] = []
    const onLine = (line: string): void => {
      const message = messageIn(line)
      if (isSummary(message)) return
      lines.push(message.line)
      ledger.message(unit, message.line)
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
    const command = rustdocCommand(scheduler.shop, unit, await scheduler.materials(unit), [...own, ...hidden, ...flags])
    ledger.started(asDoc(unit), job.reason)
    const recording = await startRecording(shop, job, 'compiler')
    const traced = { ...command, env: { ...command.env, ...recording.env } }
    const { code } = await runProcess(shop.session, traced, { onStderr: byLine(onLine) })
    const accounted = new Set(Object.keys(unit.env))
    const { gap } = recordTrace({ shop, unit, roots, job, accounted }, recording.finish())
    ledger.stopped(asDoc(unit))
    if (code !== 0) throw new TpkgError('compile-failed', `cannot document \`${unit.pkg.id}\``)
    said.push(lines)
    // A check does not read what only rustdoc does, such as a module under `cfg(doc)`.
    if (gap !== undefined && unit.pkg.local && !unit.pkg.single)
      job.tree(unit.pkg.dir, await packageFiles(scheduler.shop, unit.pkg))
  }
  await job.outputTree(dir)
  return said
}
