/** Cargo's layout: every compiled file in `deps/` or `build/`, and those that were asked for in the profile's directory, under plain names. */
import { dependenciesFirst } from '../../base/order'
import { pool } from '../../base/pool'
import { unique } from '../../base/text'
import type { CargoConfig } from '../../cargo/config'
import type { BuildContext, UnitResult } from '../../execute/artifacts'
import type { BuildLog, Placed } from '../../execute/report/build-log'
import type { Scheduler } from '../../execute/schedule/scheduler'
import { checkoutOutDir, outDirIn } from '../../execute/script/command'
import { isScriptRecord } from '../../execute/script/run'
import { filledForCheckout } from '../../execute/source-paths/fill'
import type { Release } from '../../files/lock'
import { makeDir } from '../../files/write'
import { join } from '../../os/path'
import type { Target } from '../../plan/identity'
import { TargetRecords } from '../../travel/in-target'
import { isIntermediate, isSharedLibrary } from '../../unit/file-names'
import { prerequisites, type CompileUnit, type ScriptUnit, type Unit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { linkStored, restoreFile, restoreNames, type CopySource } from '../../workcache/restore'
import { spoilFingerprints, type TargetDir } from '../../workspace/target-dir'
import { takeCargosLock } from './cargo-lock'
import { writeDepFiles } from './dep-files'
import type { Placer } from './placer'
import { recordFeatures, targetPathsOf } from './target-paths'

export class TargetPlacer implements Placer {
  private readonly records: TargetRecords
  private unlock: Release | undefined

  constructor(
    private readonly session: Session,
    private readonly targetDir: TargetDir,
    private readonly config: CargoConfig,
  ) {
    targetDir.create(session)
    this.records = new TargetRecords(targetDir, (unit, name) => targetPathsOf(targetDir, unit, name).inner)
  }

  async open(): Promise<void> {
    this.unlock = await takeCargosLock(this.session, this.targetDir)
  }

  close(): void {
    this.unlock?.()
  }

  async takeBack(build: BuildContext, units: Unit[]): Promise<void> {
    const withTwin = (unit: Unit): Unit[] => [
      ...prerequisites(unit),
      ...(unit.type === 'compile' && unit.built ? [unit.built] : []),
    ]
    const inTurn = pool(build.jobs)
    const all = dependenciesFirst(units, withTwin).filter((unit) => unit.type !== 'prebuilt')
    await Promise.all(all.map((unit) => inTurn(() => this.records.takeBack(build, unit))))
  }

  readonly place: Placer['place'] = async (build, unit, result) => {
    await result.outcome?.ready
    const placed = await (unit.type === 'script'
      ? placeOutDir(build, unit, result)
      : this.placeFiles(build, unit, result))
    // A check that a build's result has answered has only some of that result's files.
    if (unit.type === 'script' || result.files.length === result.outcome?.outputs.length)
      await this.records.write(build, unit, result, placed.written)
    return placed
  }

  private async placeFiles(build: BuildContext, unit: CompileUnit, result: UnitResult): Promise<Placed> {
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
    const { targetDir } = this
    await scheduler.buildContext.sourceLinks.make(
      targets.slice(0, 1).map(({ unit }) => unit.pkg),
      log.labels,
    )
    for (const platform of unique(targets.map(({ unit }) => unit.platform))) {
      const names = ['examples', 'build', ...(targetDir.layout === 'flat' ? ['deps'] : [])]
      for (const name of names) makeDir(join(targetDir.profileDir(platform), name))
    }
    for (const { unit } of targets) if (unit.env.CARGO_TARGET_TMPDIR) makeDir(unit.env.CARGO_TARGET_TMPDIR)
    await writeDepFiles(scheduler, targetDir, this.config, targets)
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
