import { messageOf, outputLines, TpkgError } from '../base/errors'
import { isTable } from '../base/shapes'
import { withoutBom } from '../base/text'
import { displayPath } from '../files/paths'
import type { Context } from './context'

export { isTable }

export type Table = Record<string, unknown>

export async function parseToml(text: string, shownAs: string, hint?: string): Promise<Table> {
  const { parse } = await import('smol-toml')
  try {
    return parse(withoutBom(text), { integersAsBigInt: 'asNeeded' })
  } catch (error) {
    throw new TpkgError('invalid-file', `cannot parse \`${shownAs}\``, {
      details: outputLines(messageOf(error)),
      hint,
      cause: error,
    })
  }
}

export async function readToml(context: Context, path: string): Promise<Table | undefined> {
  const text = context.reader.text(path)
  return text === undefined ? undefined : parseToml(text, displayPath(context, path))
}

export async function formatToml(table: Table): Promise<string> {
  const { stringify } = await import('smol-toml')
  return `${stringify(table).trimEnd()}\n`
}

/** The table at a path of keys; an empty one if there is none. */
export function tableAt(value: unknown, ...keys: string[]): Table {
  const found = keys.reduce<unknown>((at, key) => (isTable(at) ? at[key] : undefined), value)
  return isTable(found) ? found : {}
}

export function tablesIn(value: unknown): Table[] {
  return Array.isArray(value) ? value.filter(isTable) : []
}

export function textOf(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined
}

/** Parses a file of tpkg's that states its `format`. `damaged` makes the error for anything else that is wrong in it. */
export async function parseVersioned(
  text: string,
  shownAs: string,
  format: number,
  hint: string,
): Promise<{ table: Table; damaged: (why: string) => TpkgError }> {
  const table = await parseToml(text, shownAs, hint)
  if (typeof table.format === 'number' && table.format > format) {
    throw new TpkgError('invalid-file', `\`${shownAs}\` has format ${table.format}, from a newer tpkg`, {
      hint: 'upgrade tpkg',
    })
  }
  const damaged = (why: string): TpkgError =>
    new TpkgError('invalid-file', `\`${shownAs}\` is damaged: ${why}`, { hint })
  if (table.format !== format) throw damaged('it states no format')
  return { table, damaged }
}
