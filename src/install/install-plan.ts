/** Works out the files and records that installing some built units into one workspace needs. */
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { unique } from '../base/text'
import { programFile } from '../execute/artifacts'
import { contentName } from '../execute/rustc/prebuilt'
import type { Scheduler } from '../execute/schedule/scheduler'
import { filledForInstall } from '../execute/source-paths/fill'
import { extname } from '../os/path'
import { publicName } from '../unit/file-names'
import { isMacro, isProgram, type CompileUnit, type PrebuiltUnit, type Unit } from '../unit/unit'
import { stage, type CopySource } from '../workcache/restore'
import { binDir, libDir, libraryStem } from '../workspace/layout'
import { isSameInstall, type InstallChoices, type InstallRecord } from '../workspace/records'
import type { Change } from '../workspace/transaction'
import { ingredientsOf } from './ingredients'

type Library = CompileUnit | PrebuiltUnit

export class InstallPlan {
  private readonly records = new Map<string, InstallRecord>()
  /** The records that were asked for, each with its units that were. */
  private readonly wanted = new Map<InstallRecord, CompileUnit[]>()
  private readonly sources = new Map<string, CopySource>()

  constructor(
    private readonly scheduler: Scheduler,
    private readonly triple: string,
    private readonly compiler: string,
    private readonly choices: InstallChoices | undefined,
  ) {}

  async add(unit: CompileUnit): Promise<void> {
    const record = this.recordOf(unit)
    remembered(this.wanted, record, () => []).push(unit)
    if (this.choices) record.choices = this.choices
    if (isProgram(unit)) return this.addProgram(unit, record)
    // A `cdylib` or `staticlib` is self-contained, so its dependencies are not installed.
    const importable = (await this.importedFile(unit)) !== undefined
    for (const library of importable ? closureOf(unit) : [unit]) await this.addLibrary(library, library === unit)
  }

  /** The records of the packages that were asked for. */
  asked(): InstallRecord[] {
    return [...this.wanted.keys()]
  }

  change(before: InstallRecord[]): Change {
    const made = [...this.records.values()].map((record) => this.merged(record, before))
    const linked = made.filter(({ preference, programs }) => preference !== 'none' && programs.length > 0)
    const others = before
      .filter((old) => !made.some((record) => isSameInstall(record, old)))
      .map((old): InstallRecord => {
        const displaced = linked.some(({ id, triple }) => id === old.id && triple === old.triple)
        return displaced && old.preference !== 'none' ? { ...old, preference: 'none' } : old
      })
    const { session } = this.scheduler.buildContext
    const files = new Map([...this.sources].map(([path, source]) => [path, (to: string) => stage(session, source, to)]))
    return { packages: [...others, ...made], files }
  }

  /** Merges a record with the earlier install of that version, keeping the programs or library that the new one lacks. */
  private merged(record: InstallRecord, before: InstallRecord[]): InstallRecord {
    const versions = before.filter(({ id, triple }) => id === record.id && triple === record.triple)
    const old = versions.find(({ version }) => version === record.version)
    const asked = this.wanted.has(record)
    const chosen = versions.find(({ preference }) => preference === 'chosen')
    const needed = before.some(({ dependencies }) =>
      dependencies.some(({ id, version }) => id === record.id && version === record.version),
    )
    const programs = asked ? [] : (old?.programs ?? [])
    const library = !record.library && needed ? old?.library : undefined
    const kept = [...programs.map(({ file }) => file), ...(library ? [library.file, ...library.needs] : [])]
    const preference = !asked ? (old?.preference ?? 'none') : !chosen ? 'linked' : chosen === old ? 'chosen' : 'none'
    return {
      ...record,
      preference,
      programs: [...record.programs, ...programs],
      ingredients:
        programs.length > 0
          ? old?.ingredients
          : ingredientsOf(this.scheduler.buildContext.session, this.wanted.get(record) ?? []),
      library: record.library ?? library,
      files: unique([...record.files, ...kept]),
    }
  }

  private recordOf(unit: Library): InstallRecord {
    const { id, version, origin } = unit.pkg
    const fresh = (): InstallRecord => ({
      id,
      version,
      triple: this.triple,
      origin,
      files: [],
      programs: [],
      dependencies: [],
      preference: 'none',
    })
    const record = remembered(this.records, `${id} ${version}`, fresh)
    for (const { pkg } of importsOf(unit)) {
      const known = pkg.id === id || record.dependencies.some((it) => it.id === pkg.id && it.version === pkg.version)
      if (!known) record.dependencies.push({ id: pkg.id, version: pkg.version })
    }
    return record
  }

  private put(record: InstallRecord, path: string, source: CopySource): string {
    this.sources.set(path, source)
    if (!record.files.includes(path)) record.files.push(path)
    return path
  }

  private async addProgram(unit: CompileUnit, record: InstallRecord): Promise<void> {
    const source = programFile(await this.scheduler.resultOf(unit))
    if (!source) return
    const named = (name: string): string => `${binDir('', this.triple)}/${publicName(unit, source.file.name, name)}`
    record.programs.push({
      link: named(unit.name),
      file: this.put(record, named(`${unit.name}-${record.version}`), filledForInstall(unit, source)),
    })
  }

  private async addLibrary(unit: Library, asked: boolean): Promise<void> {
    const record = this.recordOf(unit)
    const dir = libDir('', this.triple)
    const { files } = await this.scheduler.resultOf(unit)
    const imported = await this.importedFile(unit)
    for (const source of asked && unit.type === 'compile' ? files.filter((it) => it !== imported) : []) {
      const name = publicName(unit as CompileUnit, source.file.name, unit.name)
      if (name) this.put(record, `${dir}/${name}`, filledForInstall(unit as CompileUnit, source))
    }
    if (!imported) return
    const file = this.put(
      record,
      `${dir}/${libraryStem(unit.crateName, record.id, record.version)}${extname(imported.path)}`,
      imported,
    )
    const needs: string[] = []
    for (const needed of closureOf(unit)) {
      const own = needed === unit ? undefined : await this.importedFile(needed)
      const inherited = needed.type === 'prebuilt' ? (await this.scheduler.resultOf(needed)).files.slice(1) : []
      if (own)
        needs.push(
          this.put(record, `${dir}/.needs/${contentName(needed.crateName, own.file.digest, extname(own.path))}`, own),
        )
      needs.push(...inherited.map((source) => this.put(record, `${dir}/.needs/${source.file.name}`, source)))
    }
    record.library = { crate: unit.crateName, file, compiler: this.compiler, needs: unique(needs) }
  }

  private async importedFile(unit: Library): Promise<CopySource | undefined> {
    const { files, library } = await this.scheduler.resultOf(unit)
    return files.find(({ path }) => path === library)
  }
}

function importsOf(unit: Unit): Library[] {
  // A macro is linked already, and needs nothing more to be used.
  return isMacro(unit)
    ? []
    : unit.deps.flatMap((dep) => (dep.name !== undefined && dep.unit.type !== 'script' ? [dep.unit] : []))
}

function closureOf(unit: Library): Library[] {
  return dependenciesFirst([unit], importsOf)
}
