/** The values that Cargo takes for a setting. */
import { isTable, isTexts } from '../../base/shapes'
import { quoted } from '../../base/text'

export interface Shape {
  /** The accepted values in words, to follow "must be" in an error. */
  name: string
  fits: (value: unknown) => boolean
}

export const FLAG: Shape = { name: '`true` or `false`', fits: (it) => typeof it === 'boolean' }
export const TEXT: Shape = { name: 'a string', fits: (it) => typeof it === 'string' }
const TEXTS: Shape = { name: 'an array of strings', fits: isTexts }
export const INTEGER: Shape = { name: 'a whole number', fits: Number.isInteger }
export const COUNT: Shape = {
  name: 'a whole number, not below zero',
  fits: (it) => Number.isInteger(it) && Number(it) >= 0,
}
export const TABLE: Shape = { name: 'a table', fits: isTable }
export const WORDS = either(TEXT, TEXTS)

export const LTO: Shape = {
  name: 'a boolean without quotes, or a string such as "thin"',
  fits: (it) => FLAG.fits(it) || (TEXT.fits(it) && !/^(true|false|\d+)$/.test(String(it))),
}

export const ENV_ENTRY: Shape = {
  name: 'a string, or a table with a string as its `value` and booleans as its `force` and `relative`',
  fits: (it) =>
    isTable(it) ? TEXT.fits(it.value) && [it.force ?? false, it.relative ?? false].every(FLAG.fits) : TEXT.fits(it),
}

export function enumOf(...values: (string | number)[]): Shape {
  return {
    name: `one of ${quoted(values.map((it) => JSON.stringify(it)))}`,
    fits: (it) => values.includes(it as string),
  }
}

export function either(first: Shape, second: Shape): Shape {
  return { name: `${first.name}, or ${second.name}`, fits: (it) => first.fits(it) || second.fits(it) }
}

/** A variable's text as the value that a file would hold: a boolean or a number, unless the setting takes that text itself. */
export function fromVariable(text: string, shape: Shape | undefined): unknown {
  if (shape?.fits(text)) return text
  return text === 'true' || text === 'false' ? text === 'true' : /^[+-]?\d+$/.test(text) ? Number(text) : text
}
