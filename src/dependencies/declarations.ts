/** Finds where and how a manifest asks for the packages that a lock gives it. */
import type { LockEntry } from '../cargo/lock-file'
import { aliasOf, type CargoDependency, type CargoPackage } from '../cargo/model'
import { displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import type { Edge } from './graph'
import { satisfies } from './requirements'

/** `known` are the packages at a path whose manifests have been read. */
export function declarationsIn(
  context: Context,
  known: CargoPackage[],
): (from: LockEntry, to: LockEntry) => Omit<Edge, 'to'>[] {
  return (from, to) => {
    const pkg = from.source ? undefined : known.find((it) => it.name === from.name && it.version === from.version)
    const isOnly = from.dependencies.filter(({ name }) => name === to.name).length === 1
    const meant = pkg?.dependencies.filter(
      ({ name, req }) => name === to.name && (isOnly || satisfies(to.version, req)),
    )
    return (meant ?? []).map((dependency) => ({
      place: placeOf(context, pkg?.manifest_path ?? '', dependency),
      kind: dependency.kind ?? 'normal',
      requirement: dependency.req,
    }))
  }
}

/** The manifest, with the line if that can be told. */
export function placeOf(context: Context, manifest: string, dependency: CargoDependency): string {
  const line = lineOf(context.reader.text(manifest) ?? '', dependency)
  return displayPath(context, manifest) + (line === undefined ? '' : `:${line}`)
}

/** A TOML parser keeps no lines. So each line's whole key is spelt out, without quotes and spaces, and compared. */
export function lineOf(
  text: string,
  dependency: Pick<CargoDependency, 'name' | 'rename' | 'kind' | 'target'>,
): number | undefined {
  const { kind, target } = dependency
  const bare = (key: string): string =>
    key.replace(/["'\\\s\uFEFF]/g, '').replace(/(dev|build)_(?=dependencies)/, '$1-')
  const section = `${target ? `target.${target}.` : ''}${kind ? `${kind}-` : ''}dependencies`
  const wanted = bare(`${section}.${aliasOf(dependency as CargoDependency)}.`)
  let table = ''
  const index = text.split('\n').findIndex((line) => {
    const header = /^\s*\[+(.*?)\]+\s*(#.*)?$/s.exec(line)?.[1]
    if (header !== undefined) table = `${header}.`
    const key = header === undefined ? /^([^=#]*)=/.exec(line)?.[1] : ''
    return key !== undefined && bare(`${table}${key}.`).startsWith(wanted)
  })
  return index < 0 ? undefined : index + 1
}
