/** Notes which results each command of a project has used last, so that an archive can hold those and no others. */
import { dependenciesFirst } from '../base/order'
import { isNumber, isText, isTexts, listOf, optional, parseJson, shaped } from '../base/shapes'
import { isStandInRecord } from '../execute/edits/stand-in'
import { readsIgnoredFile } from '../execute/inputs/confidential'
import { rootsOf } from '../execute/inputs/portability'
import type { Scheduler } from '../execute/schedule/scheduler'
import { historyKeyOf } from '../execute/schedule/turn'
import { PASS_HISTORY } from '../execute/test/passes'
import { shortHash } from '../files/hash'
import { isWithin } from '../files/paths'
import { isTable } from '../inputs/toml'
import { prerequisites, type Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import type { StoredResult } from '../workcache/results'
import { Roots } from '../workcache/roots'

const PREFIX = 'usage '
const IMPORTED = 'imported '

interface Entry {
  /** Absent for a unit that has no result of its own. */
  result?: string
  /** The name of its history in any checkout. */
  history: string
  /** For a local package, the index of the roots that its inputs are named by. */
  roots?: number
  /** The indices of the entries that it was built from. */
  below: number[]
}

interface Usage {
  cwd: string
  /** Absent if the command built no local package. */
  project?: string
  roots: Record<string, string>[]
  entries: Entry[]
  /** The names of notes that save time and may travel too. */
  notes: string[]
  hasFailed?: boolean
}

type Imported = Record<keyof Used, string[]> & { cwd: string }

const isImported = shaped<Imported>({ cwd: isText, results: isTexts, histories: isTexts, notes: isTexts })

const isUsage = shaped<Usage>({
  cwd: isText,
  project: optional(isText),
  roots: listOf(isTable),
  entries: listOf(
    shaped<Entry>({ result: optional(isText), history: isText, roots: optional(isNumber), below: listOf(isNumber) }),
  ),
  notes: isTexts,
})

/** What one command has used. It replaces what the same command used before. */
export class CommandUsage {
  private readonly passes = new Map<Unit, string>()
  private readonly notes: string[] = []

  /** `command` is whatever tells it from the project's other commands, and stays the same from commit to commit. */
  constructor(
    private readonly scheduler: Scheduler,
    private readonly command: unknown,
  ) {}

  /** The tests of a unit have this stored pass, or none, and these notes. */
  addTests(unit: Unit, pass: string | undefined, notes: string[]): void {
    if (pass !== undefined) this.passes.set(unit, pass)
    this.notes.push(...notes)
  }

  /** A build that has failed has not got to all that it needs, so what it used before still counts. */
  save(hasFailed: boolean): void {
    const { buildContext: build, finished } = this.scheduler
    const { session, projectDir, toolchain } = build
    const units = dependenciesFirst([...finished.keys(), ...this.passes.keys()], prerequisites)
    if (units.length === 0 && !hasFailed) return
    const places = new Map(units.map((unit, i) => [unit, i]))
    const roots = new Map<string, [index: number, dirs: Record<string, string>]>()
    const entryOf = (unit: Unit, result: string | undefined, below: Unit[], kind = ''): Entry => {
      const { local, dir } = unit.pkg
      if (local && !roots.has(dir)) roots.set(dir, [roots.size, rootsOf(build, unit).only(['root', 'package']).dirs])
      return {
        result,
        history: kind + historyKeyOf(unit),
        roots: roots.get(dir)?.[0],
        below: below.flatMap((it) => places.get(it) ?? []),
      }
    }
    const entries = [
      ...units.map((unit) => entryOf(unit, finished.get(unit)?.result.outcome?.id, prerequisites(unit))),
      ...[...this.passes].map(([unit, pass]) => entryOf(unit, pass, [unit], PASS_HISTORY)),
    ]
    const project = roots.size > 0 ? projectDir : undefined
    const dirs = [...roots.values()].map((it) => it[1])
    const usage: Usage = { cwd: session.cwd, project, roots: dirs, entries, notes: this.notes, hasFailed }
    const flags = [...new Set(units.flatMap(({ platform }) => platform.rustflags))]
    const command = [session.cwd, this.command, toolchain.sysroot]
    const [name, failed] = [PREFIX + shortHash([command, flags]), PREFIX + shortHash(command)]
    const { results } = session.cache
    results.note(hasFailed ? failed : name, JSON.stringify(usage))
    if (!hasFailed && results.recall(failed)) results.note(failed, '')
  }
}

/** Notes what an archive has brought, for an export that comes before any whole build. */
export function noteImported({ cwd, cache }: Session, { results, histories, notes }: Used): void {
  const imported: Imported = { cwd, results: results.map(({ id }) => id), histories, notes }
  cache.results.note(IMPORTED + shortHash(cwd), JSON.stringify(imported))
}

export interface Used {
  results: StoredResult[]
  /** The names of histories, by which another machine can say why a unit runs, and how long it will take. */
  histories: string[]
  notes: string[]
}

/** What may leave this machine, of all that the latest commands in or around the current directory have used. */
export async function usedByProject(session: Session): Promise<Used & { withheld: number }> {
  const { cwd, cache } = session
  const usages = cache.results
    .recallAll(PREFIX)
    .flatMap((text) => parseJson(text, isUsage) ?? [])
    .filter((usage) => isWithin(usage.cwd, cwd) || (usage.project !== undefined && isWithin(cwd, usage.project)))
  const [results, withheld] = [new Map<string, StoredResult>(), new Set<string>()]
  for (const { entries, roots } of usages) {
    const confidential: boolean[] = []
    for (const entry of entries) {
      const result = cache.results.get(entry.result ?? '')
      const dirs = roots[entry.roots ?? -1]
      // Nothing is known of what a trimmed result has read.
      const isOwnSecret = async (): Promise<boolean> =>
        result
          ? isStandInRecord(result.value) || readsIgnoredFile(session, new Roots(dirs ?? {}), result.inputs)
          : entry.result !== undefined
      confidential.push(entry.below.some((i) => confidential[i]) || (dirs !== undefined && (await isOwnSecret())))
      if (result && (confidential.at(-1) || result.machineOnly)) withheld.add(result.id)
      else if (result) results.set(result.id, result)
    }
  }
  const imports = (
    usages.length === 0 || usages.some(({ hasFailed }) => hasFailed) ? cache.results.recallAll(IMPORTED) : []
  )
    .flatMap((text) => parseJson(text, isImported) ?? [])
    .filter((it) => isWithin(it.cwd, cwd))
  for (const result of imports.flatMap((it) => it.results).flatMap((id) => cache.results.get(id) ?? []))
    results.set(result.id, result)
  for (const id of withheld) results.delete(id)
  const histories = [
    ...usages.flatMap(({ entries }) => entries.map(({ history }) => history)),
    ...imports.flatMap((it) => it.histories),
  ]
  return {
    results: [...results.values()],
    histories,
    notes: [...usages, ...imports].flatMap(({ notes }) => notes),
    withheld: withheld.size,
  }
}
