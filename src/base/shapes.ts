/** Checks the shape of data that comes back from the disk, a server or another program. */

export type Guard<T> = (value: unknown) => value is T

export const isTable = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value)
export const isText = (value: unknown): value is string => typeof value === 'string'
export const isNumber = (value: unknown): value is number => typeof value === 'number'
export const isFlag = (value: unknown): value is boolean => typeof value === 'boolean'
export const isTexts = listOf(isText)

export function listOf<T>(isItem: Guard<T>): Guard<T[]> {
  return (value): value is T[] => Array.isArray(value) && value.every((item) => isItem(item))
}

export function optional<T>(isPresent: Guard<T>): Guard<T | undefined> {
  return (value): value is T | undefined => value === undefined || isPresent(value)
}

export function oneOf<T extends string>(...words: T[]): Guard<T> {
  return (value): value is T => words.includes(value as T)
}

/** A table whose named fields pass their guards. It may have others. */
export function shaped<T>(fields: { [Name in keyof T]?: Guard<unknown> }): Guard<T> {
  const guards = Object.entries<Guard<unknown> | undefined>(fields)
  return (value): value is T => isTable(value) && guards.every(([name, guard]) => guard?.(value[name]))
}

/** The value of some JSON, or `undefined` if it is no JSON or has another shape. */
export function parseJson<T>(text: string | undefined, guard: Guard<T>): T | undefined {
  if (!text) return undefined
  try {
    const value: unknown = JSON.parse(text)
    return guard(value) ? value : undefined
  } catch {
    return undefined
  }
}
