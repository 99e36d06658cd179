/**
 * A library's baseline is the result whose metadata its dependents were last given. Its sources are kept in the store, so
 * that its interface need not be worked out until there is an edit.
 */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { isDigest, sha256, shortHash } from '../../files/hash'
import { statOf } from '../../files/status'
import type { CompileUnit } from '../../unit/unit'
import type { DiscoveredInput } from '../../workcache/inputs'
import type { StoredResult } from '../../workcache/results'
import type { Blob } from '../../workcache/store'
import type { Compilation } from '../rustc/compile'

export function isRustSource({ kind, name, value }: DiscoveredInput): boolean {
  return kind === 'content' && /^@(root|package)\/.*\.rs$/s.test(name) && isDigest(value)
}

/** The notes that name a unit's baseline: the checkout's own, and the latest of any checkout. */
function notesOf({ id, pkg, platform }: CompileUnit): string[] {
  const name = `baseline ${shortHash([id, platform.rustflags])}`
  return [`${name} ${pkg.dir}`, name]
}

/** A baseline that was compiled with the same flags and dependencies. For a check it may be a build's result, and it may be another checkout's. */
export function findBaseline(compilation: Compilation): (StoredResult & { isOwn: boolean }) | undefined {
  const { build, unit } = compilation
  const { results } = build.session.cache
  const [own = [], twins = []] = [unit, ...(unit.built ? [unit.built] : [])].map(notesOf)
  const keys = [compilation.key(), compilation.twin()?.key()]
  for (const [i, note] of [own[0], twins[0], own[1], twins[1]].entries()) {
    const result = note === undefined ? undefined : results.get(results.recall(note) ?? '')
    if (result && keys.includes(result.key)) return { ...result, isOwn: i < 2 }
  }
  return undefined
}

/** Returns whether the baseline was another before. */
export function noteBaseline({ build, unit }: Compilation, id: string): boolean {
  const { results } = build.session.cache
  const notes = notesOf(unit)
  if (results.recall(notes[0] ?? '') === id) return false
  for (const note of notes) results.note(note, id)
  return true
}

/** Has the store keep a result's sources for as long as the result. One that has changed meanwhile is left out. */
export function keepSources({ build, roots }: Compilation, { id, inputs }: StoredResult): void {
  const { store, results } = build.session.cache
  const blobs = inputs.filter(isRustSource).flatMap(({ name, value: digest }): Blob | [] => {
    const size = statOf(store.path(digest))?.size
    if (size !== undefined) return { digest, size }
    const bytes = attempt(() => readFileSync(roots.path(name)))
    return bytes && sha256(bytes) === digest ? store.addBytes(bytes) : []
  })
  results.hold(id, blobs)
}

/** The text of a blob that a baseline holds, if that is still sound. */
export function keptText({ build }: Compilation, digest: string): string | undefined {
  const text = attempt(() => readFileSync(build.session.cache.store.path(digest), 'utf8'))
  return text !== undefined && sha256(text) === digest ? text : undefined
}
