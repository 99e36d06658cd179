/** The variables that only describe a package. Few crates read them, so they are inputs of those alone, and in no key. */
import { dependenciesFirst } from '../../base/order'
import { words } from '../../base/text'
import type { Env } from '../../os/operating-system'
import { isMacro, prerequisites, type CompileUnit, type Unit } from '../../unit/unit'

const DESCRIPTIVE = words('AUTHORS DESCRIPTION HOMEPAGE LICENSE LICENSE_FILE README REPOSITORY').map(
  (name) => `CARGO_PKG_${name}`,
)

export function withoutDescriptive(env: Env): Env {
  return Object.fromEntries(Object.entries(env).filter(([name]) => !DESCRIPTIVE.includes(name)))
}

/** Those that a compile was seen to read, or all of them if one of its macros may have read them unseen. */
export function descriptiveInputs(unit: CompileUnit, seen: string[], isObserved: boolean): string[] {
  const given = DESCRIPTIVE.filter((name) => name in unit.env)
  const mayReadUnseen =
    !isObserved && dependenciesFirst<Unit>([unit], prerequisites).some((it) => it !== unit && isMacro(it))
  return mayReadUnseen ? given : given.filter((name) => seen.includes(name))
}
