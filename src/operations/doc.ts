import { messageOf, refused, throwIfCancelled, TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { pool } from '../base/pool'
import { compareText, unique } from '../base/text'
import type { Cargo } from '../cargo/client'
import { configuredFlags } from '../cargo/platforms'
import { hasTargetFlags } from '../cargo/selection'
import { asReported, document, ownerOf, type DocGroup, type Documented } from '../execute/rustc/document'
import { displayPath } from '../files/paths'
import { os } from '../os'
import { dirname, join, systemForm } from '../os/path'
import { runBuild } from '../pipeline/build'
import type { CompileOptions } from '../pipeline/options'
import type { Build, BuildResult } from '../pipeline/request'
import { withCache, type OperationContext } from '../pipeline/session'
import { dependenciesOf, withoutNamesakes } from '../plan/checks/namesakes'
import { buildWorkspace } from '../plan/context'
import type { Target } from '../plan/identity'
import type { Planner } from '../plan/planner'
import type { Project } from '../plan/project'
import { runProcess } from '../process/run'
import type { CompileUnit } from '../unit/unit'
import { restoreFile } from '../workcache/restore'
import { filesOf } from '../workcache/results'
import { hideFromPackaging } from '../workspace/beside-cargo'
import { recordBuilt, type BuiltFile } from '../workspace/build-tree'
import { buildDir, buildTree, ensureWorkspace } from '../workspace/layout'
import { spoilFingerprints } from '../workspace/target-dir'

export interface DocOptions extends CompileOptions {
  documentPrivateItems?: boolean
  /** Leave the dependencies undocumented. */
  noDeps?: boolean
  /** Open the first crate's page in a browser. */
  open?: boolean
  /** @internal Further flags for rustdoc, for the one selected target. */
  rustdocFlags?: string[]
}

export interface DocResult extends BuildResult {
  /** The front page of each crate that was asked for. */
  pages: string[]
}

export function doc(context: OperationContext, options: DocOptions): Promise<DocResult> {
  return withCache(context, options, async (session) => {
    const plan = async (planner: Planner, _: unknown, project: Project): Promise<Target[]> => {
      const selected = await planner.targets({ emit: 'doc' })
      const targets = withoutNamesakes(project, selected)
      if (options.rustdocFlags?.length && (hasTargetFlags(options) ? selected : targets).length !== 1)
        throw refused('flags for rustdoc without exactly one target')
      return options.asCargo ? targets.toSorted((a, b) => compareText(a.unit.pkg.id, b.unit.pkg.id)) : targets
    }
    const { value: pages, result } = await runBuild(
      session,
      options,
      { intent: 'doc', commandRun: context.commandRun, plan },
      async (build) => {
        const groups = new Map<string, Target[]>()
        for (const target of build.targets) remembered(groups, docDir(build.project, target), () => []).push(target)
        const written: string[] = []
        for (const [dir, targets] of groups) written.push(...(await writePages(build, dir, targets, options)))
        await build.requireNoneDenied()
        if (options.open) await openPage(await build.project.cargo(), written[0])
        return written
      },
    )
    return { ...result, pages }
  })
}

function docDir(project: Project, { unit, root }: Target): string {
  return project.targetDir
    ? join(project.targetDir.platformDir(unit.platform), 'doc')
    : buildDir(buildWorkspace(project, root), unit.platform.triple, 'doc')
}

/** Fetched dependencies are one piece of work and the user's crates another, so an edit documents only the second again. */
async function writePages(
  { project, scheduler, log }: Build,
  dir: string,
  targets: Target[],
  options: DocOptions,
): Promise<string[]> {
  const { session } = project
  const { config } = await project.cargo()
  const asked = targets.map(({ unit }) => unit)
  const all = [...(options.noDeps ? [] : dependenciesOf(project, asked)), ...asked]
  const withFlags = (unit: CompileUnit): DocGroup['crates'][number] => {
    const isProgram = unit.crateTypes.includes('bin')
    const own = asked.includes(unit) && (options.documentPrivateItems || isProgram) ? ['--document-private-items'] : []
    if (asked.includes(unit)) own.unshift(...(options.rustdocFlags ?? []))
    if (isProgram) own.push('-Arustdoc::private-intra-doc-links')
    return [
      unit,
      [...own, ...configuredFlags(session, config, 'rustdocflags', unit.platform.triple, unit.platform.cfgs)],
    ]
  }

  const fetched = all.filter((unit) => !unit.pkg.local && !asked.includes(unit))
  const forceAll = options.rebuildAll ? '--rebuild-all was given' : undefined
  const force = forceAll ?? (options.rebuild ? '--rebuild was given' : undefined)
  const base =
    fetched.length > 0 ? await document(scheduler, log, { crates: fetched.map(withFlags), force: forceAll }) : undefined
  const own = await document(scheduler, log, {
    crates: all.filter((unit) => !fetched.includes(unit)).map(withFlags),
    base,
    force,
  })

  const written = await placePages(project, targets[0] as Target, dir, all, [...(base ? [base] : []), own])
  for (const unit of all) {
    const { outcome } = base && fetched.includes(unit) ? base : own
    log.finished(asReported(unit), { outcome }, { paths: [join(dir, unit.crateName, 'index.html')], written })
  }
  return asked.map(({ crateName }) => join(dir, crateName, 'index.html'))
}

/** Returns whether any file had to be written. Files that all crates share come from the last group, whose copies are complete. */
async function placePages(
  project: Project,
  { unit: first, root }: Target,
  dir: string,
  units: CompileUnit[],
  groups: Documented[],
): Promise<boolean> {
  const { session, targetDir } = project
  const workspace = buildWorkspace(project, root)
  if (!targetDir) ensureWorkspace(workspace)
  const files = new Map<string, BuiltFile>()
  const inTurn = pool(8)
  const copies = groups.flatMap(({ outcome, crateNames }, i) =>
    filesOf(outcome).flatMap((file) => {
      const owner = ownerOf(file.name, crateNames)
      if (file.name === '.lock' || (owner === undefined && i < groups.length - 1)) return []
      const { pkg } = (owner && units.find((unit) => unit.crateName === owner && unit.pkg.local)) || first
      files.set(join(dir, file.name), {
        package: pkg.id,
        role: `doc ${first.platform.triple} ${owner ?? ''}`,
        source: first.source,
      })
      return inTurn(() =>
        restoreFile(
          session,
          { file, path: session.cache.store.path(file.digest), trusted: outcome.from === 'run' },
          join(dir, file.name),
        ),
      )
    }),
  )
  await Promise.allSettled(copies)
  const written = (await Promise.all(copies)).includes(true)
  await recordBuilt(session, targetDir ? dir : buildTree(workspace), files)
  for (const { name } of targetDir && written ? session.reader.bystander().list(dirname(dir)) : []) {
    for (const id of unique(units.map(({ pkg }) => pkg.id))) spoilFingerprints(join(dirname(dir), name), id, 'doc')
  }
  if (!targetDir) await hideFromPackaging(session, first.pkg.anchor)
  return written
}

async function openPage({ session, config }: Cargo, page: string | undefined): Promise<void> {
  if (page === undefined) throw new TpkgError('no-such-target', 'there is no documentation to open')
  session.reader.unrepeatable()
  const [configured, ...args] = config.list('doc', 'browser')
  const program = configured ?? session.reader.env('BROWSER') ?? os.browser
  session.emit({ type: 'status', verb: 'Opening', subject: displayPath(session, page) })
  await runProcess(
    session,
    { program, args: [...args, systemForm(page)], cwd: session.cwd },
    { mode: 'foreground' },
  ).catch((error: unknown) => {
    throwIfCancelled(session.signal)
    session.emit({ type: 'warning', message: `cannot open the documentation: ${messageOf(error)}` })
  })
}
