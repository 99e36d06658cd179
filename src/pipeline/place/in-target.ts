/** Cargo's layout: every compiled file in `deps/` or `build/`, and those that were asked for in the profile's directory, under plain names. */
import { extname, join, relative, resolve } from 'node:path'
import { remembered } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import type { CargoConfig } from '../../cargo/config'
import type { BuildContext, UnitResult } from '../../execute/artifacts'
import { rootsOf } from '../../execute/inputs/portability'
import type { BuildLog, Placed } from '../../execute/report/build-log'
import type { Scheduler } from '../../execute/schedule/scheduler'
import { checkoutOutDir, outDirIn } from '../../execute/script/command'
import { isScriptRecord } from '../../execute/script/run'
import { filledForCheckout } from '../../execute/source-paths/fill'
import type { Release } from '../../files/lock'
import { isWithin } from '../../files/paths'
import { makeDir } from '../../files/write'
import { textOf } from '../../inputs/toml'
import type { Target } from '../../plan/identity'
import { isInDebugBundle, isIntermediate, isSharedLibrary } from '../../unit/file-names'
import { prerequisites, type CompileUnit, type ScriptUnit, type Unit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { sourceFiles } from '../../workcache/inputs'
import { linkStored, restoreFile, restoreNames, writeIfChanged, type CopySource } from '../../workcache/restore'
import { spoilFingerprints, type TargetDir } from '../../workspace/target-dir'
import { takeCargosLock } from './cargo-lock'
import type { Placer } from './placer'
import { recordFeatures, targetPathsOf } from './target-paths'

export class TargetPlacer implements Placer {
  private unlock: Release | undefined

  constructor(
    private readonly session: Session,
    private readonly targetDir: TargetDir,
    private readonly config: CargoConfig,
  ) {
    targetDir.create(session)
  }

  async open(): Promise<void> {
    this.unlock = await takeCargosLock(this.session, this.targetDir)
  }

  close(): void {
    this.unlock?.()
  }

  readonly place: Placer['place'] = async (build, unit, result) => {
    await result.outcome?.ready
    if (unit.type === 'script') return placeOutDir(build, unit, result)
    const placed: Placed = { paths: [], written: false }
    for (const source of result.files) {
      const { inner, shown } = targetPathsOf(this.targetDir, unit, source.file.name)
      if (await this.placeFile(build, unit, source, inner, shown)) {
        if (isSharedLibrary(inner) && !inner.includes(unit.id))
          spoilFingerprints(this.targetDir.profileDir(unit.platform), unit.pkg.id, 'lib')
        placed.written = true
      }
      placed.paths.push(shown ?? inner)
    }
    placed.paths.sort((a, b) => Number(a.endsWith('.rmeta')) - Number(b.endsWith('.rmeta')))
    recordFeatures(this.session, unit, this.targetDir)
    return placed
  }

  private async placeFile(
    build: BuildContext,
    unit: CompileUnit,
    source: CopySource,
    inner: string,
    shown?: string,
  ): Promise<boolean> {
    const { session } = this
    if (!isIntermediate(unit, source.file.name))
      return restoreNames(session, await filledForCheckout(build, unit, source), shown ? [shown, inner] : [inner])
    const isCopied = shown !== undefined && (await restoreFile(session, source, shown))
    // Where it has to be copied it is not hashed: its seal has been checked, and no build reads the copy.
    return (await linkStored(session, { ...source, trusted: true }, inner)) || isCopied
  }

  afterRun(): Promise<void> {
    return Promise.resolve()
  }

  async complete(targets: Target[], scheduler: Scheduler, log: BuildLog): Promise<void> {
    const { session, targetDir } = this
    await scheduler.buildContext.sourceLinks.make(
      targets.slice(0, 1).map(({ unit }) => unit.pkg),
      log.labels,
    )
    for (const platform of unique(targets.map(({ unit }) => unit.platform))) {
      const names = ['examples', 'build', ...(targetDir.layout === 'flat' ? ['deps'] : [])]
      for (const name of names) makeDir(join(targetDir.profileDir(platform), name))
    }
    const known = new Map<Unit, Promise<string[]>>()
    for (const { unit } of targets) {
      if (unit.env.CARGO_TARGET_TMPDIR) makeDir(unit.env.CARGO_TARGET_TMPDIR)
      const outputs =
        log.entries.get(unit.id)?.report.outputs.filter((path) => !path.endsWith('.rmeta') && !isInDebugBundle(path)) ??
        []
      if (!unit.place || unit.harness || outputs.length === 0) continue
      const local = dependenciesFirst<Unit>([unit], prerequisites).filter(({ pkg }) => pkg.local)
      const lists = await Promise.all(local.map((it) => remembered(known, it, () => sourcesOf(scheduler, it))))
      const sources = unique(lists.flat())
        .sort()
        .map((path) => this.forMake(path))
        .join(' ')
      for (const path of outputs)
        writeIfChanged(
          session,
          `${path.slice(0, path.length - extname(path).length)}.d`,
          `${this.forMake(path)}: ${sources}\n`,
        )
    }
  }

  private forMake(path: string): string {
    const base = textOf(this.config.get('build', 'dep-info-basedir'))
    const top = base === undefined ? undefined : resolve(this.session.cwd, base)
    return (top !== undefined && isWithin(path, top) ? relative(top, path) : path).replaceAll(' ', '\\ ')
  }
}

/** Tools look for every script's files in `build/`, so those that are in the cache are copied there. */
async function placeOutDir(build: BuildContext, unit: ScriptUnit, { script, outcome }: UnitResult): Promise<Placed> {
  if (!script || !isScriptRecord(outcome?.value)) return { paths: [], written: false }
  const { cacheName, contents } = outcome.value
  if (cacheName === undefined) return { paths: [script.outDir], written: false }
  const top = `${outDirIn('', build, unit)}/`
  const outputs = outcome.outputs.flatMap((it) =>
    it.name.startsWith(top) ? { ...it, name: it.name.slice(top.length) } : [],
  )
  const dir = checkoutOutDir(build, unit)
  return { paths: [dir], written: await build.outDirs.copy(dir, { id: outcome.id, contents, outputs }) }
}

/** The files of its package that went into a unit, for the `.d` file that other build tools read. */
async function sourcesOf(scheduler: Scheduler, unit: Unit): Promise<string[]> {
  const roots = rootsOf(scheduler.buildContext, unit)
  const { outcome, script } = await scheduler.resultOf(unit)
  const watched = script?.watchedPaths.map((path) => resolve(unit.pkg.dir, path)) ?? []
  const present = (outcome?.inputs ?? []).filter(({ value }) => value !== 'none')
  const read = sourceFiles(present, roots).map((path) => resolve(path))
  return [...watched, ...read.filter((path) => !watched.some((dir) => isWithin(path, dir)))]
}
