/** For `TPKG_VERIFY`: compiles the dependents of stand-ins the long way too, and compares. */
import { isBuildFailure, Mismatch } from '../../base/errors'
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import { links, prerequisites, type Unit } from '../../unit/unit'
import { filesOf } from '../../workcache/results'
import { BuildLog } from '../report/build-log'
import { parseMessage } from '../report/diagnostics'
import { parseMessageFormat } from '../report/message-format'
import { Scheduler, type EarlierUnits } from '../schedule/scheduler'
import { locationsIn } from './dependent'
import type { Sparing } from './sparing'

/** Fails unless each of those gives the same diagnostics, and each program has the same panic locations. */
export async function requireSameAsLongWay(short: Scheduler, sparing: Sparing): Promise<void> {
  const above = unique([...sparing.standIns.keys()].flatMap((library) => [...sparing.dependentsOf(library)]))
  const units = above.filter((unit) => short.finished.has(unit) || short.failed.has(unit))
  if (units.length === 0) return
  const copies = withoutIncrementalState(units)
  const long = longWay(short, sparing)
  try {
    await long.run(units.flatMap((unit) => copies.get(unit) ?? [])).catch((error: unknown) => {
      if (!isBuildFailure(error)) throw error
    })
    for (const unit of units) {
      const [got, wanted] = [factsOf(short, unit), factsOf(long, copies.get(unit) ?? unit)]
      const only = (way: string, one: Set<string>, other: Set<string>): string[] =>
        [...one].filter((it) => !other.has(it)).map((it) => `only the ${way} way: ${it}`)
      const details = [...only('short', got, wanted), ...only('long', wanted, got)].slice(0, 10)
      if (details.length === 0) continue
      throw new Mismatch(
        `sparing has changed the result for \`${unit.pkg.id}\` (${unit.kind} \`${unit.name}\`)`,
        details,
      )
    }
  } finally {
    await long.close()
  }
}

/** Copies of the units, whose compiles leave the checkout's incremental state as the short way has left it. */
function withoutIncrementalState(roots: Unit[]): Map<Unit, Unit> {
  const copies = new Map<Unit, Unit>()
  for (const unit of dependenciesFirst(roots, prerequisites)) {
    const deps = unit.deps.map((dep) => ({ ...dep, unit: copies.get(dep.unit) ?? dep.unit }))
    copies.set(unit, unit.type === 'compile' ? { ...unit, deps, incremental: false } : unit)
  }
  return copies
}

/** A scheduler that prints and places nothing, and takes over all that lies below the stand-ins. */
function longWay(short: Scheduler, sparing: Sparing): Scheduler {
  const session = { ...short.buildContext.session, emit: () => undefined }
  const { store, scratch } = session.cache
  const depsDir = scratch.next()
  const kept = new Map([...short.finished].flatMap(([unit, it]) => (sparing.standIns.has(unit) ? [] : [[unit.id, it]])))
  const earlier: EarlierUnits = {
    placedBefore: () => undefined,
    takeOver: (_, { id, type }) => {
      const finished = type === 'prebuilt' ? undefined : kept.get(id)
      const outcome = type === 'compile' ? finished?.result.outcome : undefined
      for (const file of outcome ? filesOf(outcome) : []) store.link(file, `${depsDir}/${file.name}`)
      return finished
    },
  }
  const log = new BuildLog(session, parseMessageFormat(undefined), false, false)
  const place = (): Promise<{ paths: []; written: false }> => Promise.resolve({ paths: [], written: false })
  const { permissions } = short.confinement
  return new Scheduler(
    { ...short.buildContext, session, depsDir, permissions },
    log,
    { keepGoing: true },
    place,
    earlier,
  )
}

/** All that is compared, as lines. */
function factsOf({ finished, messages }: Scheduler, unit: Unit): Set<string> {
  const result = finished.get(unit)?.result
  const diagnostics = (messages.get(unit) ?? []).map((line) => parseMessage(line)?.rendered ?? line)
  const locations = result && unit.type === 'compile' && links(unit) ? locationsIn(result) : []
  return new Set([
    result ? 'it compiles' : 'it does not compile',
    ...diagnostics,
    ...locations.map(({ file, line, column }) => `it may panic at ${file}:${line}:${column}`),
  ])
}
