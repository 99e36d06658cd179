/** Finds the fetched packages whose code runs at build time. */
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { compareText, unique } from '../base/text'
import { TpkgError } from '../base/errors'
import { isMacro, prerequisites, type PackageInfo, type Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { runBuild } from './build'
import type { CompileOptions } from './options'
import type { Build } from './request'

export interface BuildCode {
  id: string
  version: string
  runs: ('macro' | 'script')[]
}

interface Found {
  pkg: PackageInfo
  code: BuildCode
}

/** Plans all the targets of all the members, unless the options choose some. */
export async function withBuildCode<T>(
  session: Session,
  options: CompileOptions,
  use: (found: Found[], build: Build) => Promise<T> | T,
): Promise<T> {
  const all = { allTargets: true, workspace: !options.package?.length, ...options, ignoreChecksums: true }
  const { value } = await runBuild(session, all, { intent: 'build', planOnly: true, silent: true }, (build) => {
    const found = new Map<string, Found>()
    const tops = build.targets.map(({ unit }) => unit)
    for (const unit of dependenciesFirst<Unit>([...tops, ...build.scheduler.finished.keys()], prerequisites)) {
      const { pkg } = unit
      const kind = unit.type === 'script' && unit.program ? 'script' : isMacro(unit) ? 'macro' : undefined
      if (pkg.local || !kind) continue
      const { id, version } = pkg
      const { code } = remembered<string, Found>(found, `${id} ${version}`, () => ({
        pkg,
        code: { id, version, runs: [] },
      }))
      code.runs = unique<BuildCode['runs'][number]>([...code.runs, kind]).sort()
    }
    const sorted = [...found].sort(([a], [b]) => compareText(a, b)).map(([, it]) => it)
    return use(sorted, build)
  })
  return value
}

/**
 * Runs `change`, and warns of each package that runs code at build time and did not before. `before` are further options
 * for the plan that is made first.
 */
export async function noticingNewCode<T extends object>(
  session: Session,
  options: CompileOptions,
  before: CompileOptions,
  change: () => Promise<T>,
): Promise<T & { newBuildCode?: BuildCode[] }> {
  const survey = (more: CompileOptions): Promise<BuildCode[] | TpkgError> => {
    const quiet = { ...session, reader: session.reader.bystander(), emit: () => undefined }
    return withBuildCode(quiet, { ...options, ...more }, (found) => found.map(({ code }) => code)).catch(
      (error: unknown) => {
        if (error instanceof TpkgError && error.code !== 'cancelled') return error
        throw error
      },
    )
  }
  const earlier = await survey(before)
  const result = await change()
  const now = await survey({})
  if (now instanceof TpkgError) {
    session.emit({ type: 'warning', message: `cannot tell whether new code runs at build time: ${now.message}` })
    return result
  }
  const ranBefore = (id: string, kind: BuildCode['runs'][number]): boolean =>
    !(earlier instanceof TpkgError) && earlier.some((it) => it.id === id && it.runs.includes(kind))
  const newBuildCode = now.filter(({ id, runs }) => runs.some((kind) => !ranBefore(id, kind)))
  for (const { id, version, runs } of newBuildCode) {
    const what = runs.map((kind) => `a ${kind}`).join(' and ')
    session.emit({ type: 'warning', message: `new code runs at build time: \`${id}\` ${version} has ${what}` })
  }
  return newBuildCode.length > 0 ? { ...result, newBuildCode } : result
}
