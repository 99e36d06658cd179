/** Finds keys in the table of settings. */
import { isTable } from '../../base/shapes'
import type { Table } from '../../inputs/toml'
import { CONFIG, type Setting, type Settings } from './table'

/** One key that is set somewhere. */
export interface SettingEntry {
  keys: string[]
  value: unknown
  /** The key's row in the table of settings; absent for an unknown key. */
  setting?: Setting
  /** Set if the key should hold a table, and holds something else. */
  misplaced?: boolean
}

type Row = [pattern: string[], setting: Setting]

function rowsOf(settings: Settings): Row[] {
  return Object.entries(settings).map(([key, setting]) => [key.split('.'), setting])
}

function matches(part: string | undefined, key: string): boolean {
  return part === key || part === '*' || (part === '<cfg>' && key.startsWith('cfg('))
}

/** The keys that `table` sets. Nested tables are entered only where `settings` has keys below them. */
export function entriesIn(table: Table, settings: Settings): SettingEntry[] {
  const walk = (values: object, above: string[], rows: Row[]): SettingEntry[] =>
    Object.entries(values).flatMap(([key, value]: [string, unknown]): SettingEntry[] => {
      const keys = [...above, key]
      const isLinks = isTable(value) && !above.at(-1)?.startsWith('cfg(')
      const found = rows.filter(([{ [above.length]: part }]) => (part === '<links>' ? isLinks : matches(part, key)))
      const setting = found.find(([pattern]) => pattern.length === keys.length)?.[1]
      if (setting || found.length === 0) return [{ keys, value, setting }]
      return typeof value === 'object' && value ? walk(value, keys, found) : [{ keys, value, misplaced: true }]
    })
  return walk(table, [], rowsOf(settings))
}

const VERSIONED = rowsOf(CONFIG).filter(([, { since }]) => since > 0 && Number.isFinite(since))

/** Whether a config key became stable only after this version of Cargo, which therefore ignores it. */
export function isLaterThan(minor: number, keys: string[]): boolean {
  return VERSIONED.some(
    ([pattern, { since }]) =>
      since > minor && pattern.length === keys.length && keys.every((key, i) => matches(pattern[i], key)),
  )
}

/** The keys that a variable's suffix may mean: `A_B` is either the key `a-b`, or something in the table `a`. */
export function readingsOf(name: string): string[] {
  const parts = name.split('_')
  return parts.map((_, i) => settingKeyOf(parts.slice(0, i + 1).join('_'))).filter((key) => /^[\w-]+$/.test(key))
}

/** The config key for a part of a variable's name: `A_B` is `a-b`. */
export function settingKeyOf(name: string): string {
  return name.toLowerCase().replaceAll('_', '-')
}
