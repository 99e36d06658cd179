/** For `TPKG_VERIFY`: compares what a snapshot would have answered with what a run that did without it came to. */
import { isDeepStrictEqual } from 'node:util'
import { Mismatch, toTpkgError } from '../base/errors'
import { dependenciesFirst } from '../base/order'
import { isStandInRecord } from '../execute/edits/stand-in'
import { prerequisites, type Unit } from '../unit/unit'
import type { BuildToSave, LastBuild } from './build'
import { flattenPlan, type FlatPlan } from './plan'
import type { Answer } from './snapshot'
import { saveUnit, type SavedUnit } from './units'

function snapshotMismatch(what: string, details: string[]): Mismatch {
  return new Mismatch(`the snapshot of the last run would have given ${what}`, details)
}

export function requireSameAnswer(saved: Answer, fresh: Answer): void {
  const comparable = ({ stdout, stderr, launch }: Answer): unknown => {
    // Units end in any order, and so their messages come in any. The order also decides whose warning is the duplicate.
    const lines = (text: string): string[] =>
      text
        .replace(/ in [\d.ms ]+$/gm, '')
        .replace(/( generated \d+ warnings?) \(.*| \(\d+ duplicates?\)$/gm, '$1')
        .split('\n')
        .sort()
    return { stdout: lines(stdout), stderr: lines(stderr), launch }
  }
  requireEqual('another answer', comparable(saved), comparable(fresh))
}

/** For an error that a snapshot would have passed over. */
export function asMismatch(error: unknown): unknown {
  const { code, message, details } = toTpkgError(error)
  // These come of the moment, and not of anything that a snapshot holds.
  if (['cancelled', 'io', 'internal'].includes(code)) return error
  return snapshotMismatch('no error', [`afresh: ${message}`, ...details])
}

export function requireSameBuild(last: LastBuild, { plan, scheduler }: BuildToSave): void {
  const { plan: saved } = JSON.parse(last.planLine) as { plan: FlatPlan }
  requireEqual('another plan', { ...saved, pins: [] }, flattenPlan({ ...plan, pins: [] }))

  const { buildContext: build, finished, failed } = scheduler
  const takenOver = new Set<string>()
  const byId = new Map([...finished].map(([unit, it]) => [unit.id, it]))
  const errors = new Map([...failed].map(([unit, error]) => [unit.id, error]))
  const needs = (unit: Unit): Unit[] => [
    ...prerequisites(unit),
    ...(unit.type === 'compile' && unit.built && byId.has(unit.built.id) ? [unit.built] : []),
  ]
  for (const unit of dependenciesFirst([...finished.keys(), ...failed.keys()], needs)) {
    const [before, now] = [last.unedited(build, unit), byId.get(unit.id)]
    if (!before || !needs(unit).every(({ id }) => takenOver.has(id))) continue
    // A result that has been trimmed is made again, and incremental compilation then gives other bytes.
    if (before.stored && !build.session.cache.results.get(before.stored.id)) continue
    if (errors.has(unit.id)) throw asMismatch(errors.get(unit.id))
    if (!now || differOnlyInBaseline(before.stored, now.result.outcome)) continue
    const gist = ({ stored, ...rest }: SavedUnit): unknown => ({ key: stored?.key, outputs: stored?.outputs, ...rest })
    const subject = `another result for \`${unit.pkg.id}\` (${unit.kind} \`${unit.name}\`)`
    requireEqual(subject, gist(before), gist(saveUnit(build, unit, now)), now.result.outcome?.reason)
    takenOver.add(unit.id)
  }
}

/** Another command may have moved a library's baseline, and the result and any stand-in for it are all right. */
function differOnlyInBaseline(...results: ({ id: string; value: unknown } | undefined)[]): boolean {
  const [one, other] = results.map((it) => (isStandInRecord(it?.value) ? it.value.present : it?.id))
  return one === other && results[0]?.id !== results[1]?.id
}

function requireEqual(what: string, saved: unknown, fresh: unknown, reason = ''): void {
  const asJson = (value: unknown): unknown => JSON.parse(JSON.stringify(value))
  const found = differences(asJson(saved), asJson(fresh), '').slice(0, 10)
  if (found.length > 0) throw snapshotMismatch(what, reason ? [`it ran because ${reason}`, ...found] : found)
}

/** A line for each place at which two values differ. */
function differences(saved: unknown, fresh: unknown, place: string): string[] {
  if (isDeepStrictEqual(saved, fresh)) return []
  if (typeof saved !== 'object' || typeof fresh !== 'object' || !saved || !fresh)
    return [`${place}: ${JSON.stringify(saved)} in the snapshot, ${JSON.stringify(fresh)} afresh`]
  return Object.keys({ ...saved, ...fresh }).flatMap((key) =>
    differences(Reflect.get(saved, key), Reflect.get(fresh, key), place ? `${place}.${key}` : key),
  )
}
