/** Finds out whether a Rust program or macro can list its variables, which no hook sees. */
import { dependenciesFirst } from '../../base/order'
import { statOf } from '../../files/status'
import { join } from '../../os/path'
import { isMacro, type CompileUnit, type Unit } from '../../unit/unit'
import type { BuildContext } from '../artifacts'
import { embeddedPaths, textsInSection } from './embedded-paths'

/** Parts of symbols, in either mangling. */
const VARS = '3std3env4vars'
const ANY_OF_STD = '3std'
const ENVIRON = 'environ\0'

export function namesListing(source: string): boolean {
  return /\b(vars_os|environ)\b|\benv::(\{[^}]*)?\bvars\b|(?<![.\w:]|fn )vars\s*\(/.test(source)
}

/**
 * All ways to list go through the C library's `environ`, but so does starting a program, which also links `vars_os`. So only
 * `vars` can be told by its symbol, and only if the program has symbols. For the rest the libraries that it links are
 * searched, and `isInSources` says whether its own sources pass `namesListing`.
 */
export function mayListVariables(
  build: BuildContext,
  unit: CompileUnit,
  program: string,
  isInSources: boolean,
): boolean {
  if (textsInSection(program, '.dynstr', [ENVIRON])?.length === 0) return false
  const symbols = textsInSection(program, '.strtab', [ANY_OF_STD, VARS]) ?? []
  if (isInSources || symbols.includes(VARS)) return true
  const mayBeInlined = [...unit.codegen, ...unit.platform.rustflags].some((flag) =>
    /(^|-C)lto(?!=(off|n|false))/.test(flag),
  )
  return librariesMayList(build, unit, symbols.length === 0 || mayBeInlined)
}

/** Whether the libraries that a unit links may list the variables. `byVars` counts those that refer to `vars` too. */
export function librariesMayList(build: BuildContext, unit: CompileUnit, byVars = true): boolean {
  const texts = ['vars_os', ENVIRON, ...(byVars ? [VARS] : [])]
  const needles = texts.map((path) => ({ path, besidesDebugInfo: true }))
  return linkedLibraries(build, unit).some((file) => {
    const stats = statOf(file)
    return stats !== undefined && embeddedPaths(file, stats.size, needles).length > 0
  })
}

function linkedLibraries({ depsDir }: BuildContext, unit: CompileUnit): string[] {
  const linked = (it: Unit): Unit[] => it.deps.map((dep) => dep.unit).filter((dep) => !isMacro(dep))
  return dependenciesFirst<Unit>([unit], linked).flatMap((it) => {
    if (it.type === 'prebuilt') return [it.file, ...it.needs]
    return it.type === 'compile' ? join(depsDir, `lib${it.crateName}-${it.id}.rlib`) : []
  })
}
