/** Cargo's layout: every compiled file in `deps/` or `build/`, and those that were asked for in the profile's directory, under plain names. */
import { basename, dirname, extname, join, relative, resolve } from 'node:path'
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { unique } from '../base/text'
import type { CargoConfig } from '../cargo/config'
import type { UnitResult } from '../execute/artifacts'
import { rootsOf } from '../execute/inputs/portability'
import type { BuildLog, Placed } from '../execute/report/build-log'
import type { Scheduler } from '../execute/schedule/scheduler'
import { outDirIn } from '../execute/script/command'
import { isWithin } from '../files/paths'
import { makeDir } from '../files/write'
import { textOf } from '../inputs/toml'
import type { Target } from '../plan/identity'
import { cargoName, isInDebugBundle, isSharedLibrary, publicName } from '../unit/file-names'
import { isMacro, isProgram, prerequisites, type CompileUnit, type ScriptUnit, type Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { sourceFiles } from '../workcache/inputs'
import { restoreFile, writeIfChanged } from '../workcache/restore'
import { filesOf } from '../workcache/results'
import { recordBuilt, type BuiltFile } from '../workspace/build-tree'
import { TARGET_SOURCE_LINKS } from '../workspace/layout'
import { spoilFingerprints, type TargetDir } from '../workspace/target-dir'
import { linkSources, recordFeatures, type Placer } from './place'

export class TargetPlacer implements Placer {
  constructor(
    private readonly session: Session,
    private readonly targetDir: TargetDir,
    private readonly config: CargoConfig,
  ) {
    targetDir.create(session)
  }

  readonly place = async (unit: CompileUnit | ScriptUnit, result: UnitResult): Promise<Placed> => {
    await result.outcome?.ready
    if (unit.type === 'script') return this.placeOutDir(unit, result)
    const placed: Placed = { paths: [], written: false }
    for (const source of result.files) {
      const { inner, shown } = this.pathsOf(unit, source.file.name)
      // An intermediate file is copied without hashing: its seal has been checked, and no build reads the copy.
      if (
        inner &&
        (await restoreFile(
          this.session,
          { ...source, trusted: source.trusted || (!unit.harness && !isSharedLibrary(inner)) },
          inner,
        ))
      ) {
        if (isSharedLibrary(inner) && !inner.includes(unit.id))
          spoilFingerprints(this.targetDir.profileDir(unit.platform), unit.pkg.id, 'lib')
        placed.written = true
      }
      if (shown && (await restoreFile(this.session, source, shown))) placed.written = true
      placed.paths.push(shown ?? inner ?? '')
    }
    placed.paths.sort((a, b) => Number(a.endsWith('.rmeta')) - Number(b.endsWith('.rmeta')))
    recordFeatures(this.session, unit, this.targetDir)
    return placed
  }

  afterRun(): Promise<void> {
    return Promise.resolve()
  }

  async complete(targets: Target[], scheduler: Scheduler, log: BuildLog): Promise<void> {
    const { session, targetDir } = this
    if (log.labels.size > 0) linkSources(session, join(targetDir.dir, basename(TARGET_SOURCE_LINKS)), log.labels)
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

  /** Where a file goes: `inner` under the name that rustc gave it, and `shown` under its plain one. */
  private pathsOf(unit: CompileUnit, file: string): { inner?: string; shown?: string } {
    const dir = this.targetDir.profileDir(unit.platform)
    const plain = cargoName(unit, file)
    const own = this.targetDir.unitDir(unit, unit.id)
    const isNested = this.targetDir.layout === 'nested'
    if (unit.kind === 'script') {
      const name = publicName(unit, file, isNested ? unit.crateName : (unit.cargoTarget?.name ?? unit.name)) ?? file
      return { inner: join(own, isNested ? 'out' : '', name) }
    }
    const shown =
      unit.place && !unit.harness && plain !== undefined && plain !== file ? join(unit.place.dir, plain) : undefined
    if (shown && (isProgram(unit) || unit.kind === 'example')) return { shown }
    // Cargo leaves the hash out of a local shared library's name, so that a test can load it by name.
    const name = isSharedLibrary(file) && unit.pkg.local && !isMacro(unit) && !unit.onHost ? (plain ?? file) : file
    // A program looks for shared libraries in `deps/` under either layout.
    if (isNested && (!isSharedLibrary(file) || isMacro(unit))) return { inner: join(own, 'out', name), shown }
    return { inner: join(dir, unit.kind === 'example' ? 'examples' : 'deps', name), shown }
  }

  /** Packaging scripts look in `build/` for the manual pages and completions that a local package's script has made. */
  private async placeOutDir(unit: ScriptUnit, { script, outcome, ready }: UnitResult): Promise<Placed> {
    if (!unit.pkg.local || !script || !outcome || isWithin(script.outDir, this.targetDir.dir))
      return { paths: [], written: false }
    await ready
    const dir = join(this.targetDir.unitDir(unit, unit.id), 'out')
    const files = new Map<string, BuiltFile>()
    let written = false
    for (const file of filesOf(outcome)) {
      const path = join(dir, relative(outDirIn('', unit, unit.id), file.name))
      if (
        await restoreFile(
          this.session,
          { file, path: this.session.cache.store.path(file.digest), trusted: false },
          path,
        )
      )
        written = true
      files.set(path, { package: unit.pkg.id, role: 'out', source: unit.pkg.dir })
    }
    if (files.size > 0) await recordBuilt(this.session, dirname(dir), files)
    return { paths: [makeDir(dir)], written }
  }

  private forMake(path: string): string {
    const base = textOf(this.config.get('build', 'dep-info-basedir'))
    const top = base === undefined ? undefined : resolve(this.session.cwd, base)
    return (top !== undefined && isWithin(path, top) ? relative(top, path) : path).replaceAll(' ', '\\ ')
  }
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
