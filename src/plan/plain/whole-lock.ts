/** Makes a lock cover all of a package's crates under every `cfg`, whichever command writes it. */
import { TpkgError } from '../../base/errors'
import { compareText } from '../../base/text'
import type { CargoImport } from '../../cargo/imports'
import { plainCrateName } from '../../packages/catalog'
import { mainCrates, type Crate } from '../../packages/crates'
import { isFetched, keyOf, type Located } from '../../packages/located'
import { LOCK_FILE, type Lock } from '../../packages/lock'
import type { CrateScan } from '../../packages/modules'
import { resolveWithLock } from '../cargo/imported'
import type { PlanContext } from '../context'
import type { Project } from '../project'
import { ImportResolver, type Imports } from './imports'

/** Whether the crates and `cfg`s that a build left out may import something that those which it `built` do not. */
export function mayImportMore({ sources }: Project, crates: Crate[], built: CrateScan[]): boolean {
  return crates.some(({ kind, source }) => {
    const own = sources.crate(source)
    const { names, imports } = kind === 'lib' ? sources.withDocTests(own) : own
    return (
      imports.length > 0 ||
      [...names.keys()].some((name) => !/^\p{Lu}/u.test(name) && !built.some((scan) => scan.names.has(name)))
    )
  })
}

/** Locks every import of the crates. One that cannot be resolved is no error here, only in a build that needs it. */
export async function completeLock(
  context: PlanContext,
  root: Located,
  lock: () => Promise<Lock>,
  crates: Crate[],
): Promise<void> {
  const { project, platforms } = context
  const { session, sources, options } = project
  if (isFetched(root) || root.file || options.locked) return
  const requests = new Map<string, CargoImport>()
  const seen = new Set([keyOf(root)])
  const pending = crates.map((crate) => ({ pkg: root, crate }))
  const orElse = (error: unknown): undefined => {
    if (!(error instanceof TpkgError) || error.code === 'cancelled') throw error
    if (['fetch-failed', 'cargo-failed'].includes(error.code) && !options.offline)
      session.emit({ type: 'warning', message: `${LOCK_FILE} of \`${root.id}\` is not whole: ${error.message}` })
    return undefined
  }

  for (const { pkg, crate } of pending) {
    const resolving = async (): Promise<Imports> => {
      const own = pkg === root ? sources.crate(crate.source) : sources.crate(crate.source, 'untested')
      const scan = pkg === root && crate.kind === 'lib' ? sources.withDocTests(own) : own
      return new ImportResolver(project, lock, pkg, platforms.target.triple).resolve(scan, [], [plainCrateName(pkg.id)])
    }
    for (const found of (await resolving().catch(orElse))?.found ?? []) {
      if (found.type === 'cargo') requests.set(JSON.stringify(found.request), { ...found.request, forHost: false })
      if (found.type !== 'plain' || seen.has(keyOf(found.pkg))) continue
      seen.add(keyOf(found.pkg))
      const libraries = mainCrates(session.reader, found.pkg).filter(({ kind }) => kind === 'lib')
      pending.push(...libraries.map((library) => ({ pkg: found.pkg, crate: library })))
    }
  }
  const imports = [...requests].sort(([a], [b]) => compareText(a, b)).map(([, request]) => request)
  if (imports.length > 0) await resolveWithLock(context, root, await lock(), imports, () => '').catch(orElse)
}
