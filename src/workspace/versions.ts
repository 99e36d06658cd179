const VERSION = /^\d+(\.\d+)*(-[0-9A-Za-z.-]+)?(\+[0-9A-Za-z.-]+)?$/

export const DEFAULT_VERSION = '0.1'

/** The version that a tag such as `v1.2` or `1.2-rc1` names. */
export function versionOfTag(tag: string): string | undefined {
  const version = tag.replace(/^v/, '')
  return VERSION.test(version) ? version : undefined
}

/** Splits `foo-1.2`. The version needs a dot, so that `utf-8` and `day-1` stay names. */
export function splitVersion(name: string): { name: string; version?: string } {
  for (const { index } of name.matchAll(/(?<=[^/])-(?=\d+\.\d)/g)) {
    const version = name.slice(index + 1)
    if (VERSION.test(version)) return { name: name.slice(0, index), version }
  }
  return { name }
}

/** Orders by number, with a pre-release before its release. */
export function compareVersions(a: string, b: string): number {
  const [first, second] = [parts(a), parts(b)]
  for (let i = 0; i < Math.max(first.numbers.length, second.numbers.length); i++) {
    const difference = (first.numbers[i] ?? 0) - (second.numbers[i] ?? 0)
    if (difference) return difference
  }
  if (!first.pre || !second.pre) return Number(!first.pre) - Number(!second.pre)
  return first.pre.localeCompare(second.pre, 'en', { numeric: true })
}

export function highest<T>(items: T[], versionOf: (item: T) => string): T | undefined {
  return items.toSorted((a, b) => compareVersions(versionOf(b), versionOf(a)))[0]
}

export function sameVersion(asked: string, actual: string): boolean {
  return (versionOfTag(asked) ?? asked) === actual
}

function parts(version: string): { numbers: number[]; pre: string } {
  const [, numbers = '', pre = ''] = /^([^-+]*)-?([^+]*)/.exec(version) ?? []
  return { numbers: numbers.split('.').map(Number), pre }
}

/** A version with the three numbers that Cargo wants. */
export function semverOf(version: string): string {
  const { numbers, pre } = parts(version)
  return [...numbers, 0, 0].slice(0, 3).join('.') + (pre && `-${pre}`)
}
