/** Version requirements, as Cargo writes them and as advisories do. npm's differ only in their spelling. */
import { parse, Range } from 'semver'

const COMPARATOR = /^\s*(\^|~|=|[<>]=?)?\s*([\w.*+-]+)\s*$/

/** Whether a version meets a requirement of a manifest. */
export function satisfies(version: string, requirement: string): boolean {
  const comparators = requirement.split(',').map((text) => {
    const [, operator, bound = ''] = COMPARATOR.exec(text) ?? []
    return (operator ?? (bound.includes('*') ? '' : '^')) + bound
  })
  return new Range(comparators.join(' ')).test(version)
}

/**
 * Parses a range of an advisory, or returns nothing. Unlike in a manifest, a pre-release is a version like any other, and
 * the numbers that are left out of a bound are zeros.
 */
export function advisoryRange(text: string): ((version: string) => boolean) | undefined {
  const comparators = text.split(',').map((part) => {
    const [, operator = '^', bound = ''] = COMPARATOR.exec(part) ?? []
    const whole = parse(/^\d+(\.\d+)?$/.test(bound) ? [...bound.split('.'), 0, 0].slice(0, 3).join('.') : bound)
    if (!whole) return undefined
    return '^~'.includes(operator) ? `>=${whole.version} ${operator}${bound}` : operator + whole.version
  })
  if (comparators.includes(undefined)) return undefined
  const range = new Range(comparators.join(' '), { includePrerelease: true })
  return (version) => range.test(version)
}
