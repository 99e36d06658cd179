/** Finds packages by name anywhere in a repository, as `install --git URL NAME` asks. */
import { TpkgError } from '../base/errors'
import { didYouMean, quoted, unique } from '../base/text'
import { isMeantBy } from '../cargo/selection'
import { readToml, tableAt, textOf } from '../inputs/toml'
import { dirname, join, relative } from '../os/path'
import { parseId } from '../packages/id'
import type { Located } from '../packages/located'
import { findRoots } from '../packages/roots'
import { outlineOf } from '../plan/cargo/front-end'
import type { Project } from '../plan/project'
import type { Checkout } from '../sources/git'
import { listTree } from '../workcache/tree'
import { shortName, type Origin } from '../workspace/records'
import { MANIFEST } from '../workspace/shape'

/** The names are the project's `package` option. That is cleared if the roots are themselves the named packages. */
export async function findNamedIn(project: Project, text: string): Promise<Located[]> {
  const { package: names = [], sha256 } = project.options
  const id = parseId(text)
  const roots = await findRoots(project, [text], { sha256 }).catch((error: unknown) => {
    if (id.form === 'git' && names.length > 0 && error instanceof TpkgError && error.code === 'package-not-found')
      return []
    throw error
  })
  const [top] = roots
  if (id.form !== 'git' || names.length === 0 || (top && top.origin.type !== 'git')) return roots
  const members = top?.kind === 'cargo' ? Object.values((await outlineOf(project, top)).packages) : []
  const isMember = (name: string): boolean => members.some((pkg) => isMeantBy(name, pkg))
  if (names.every(isMember)) return roots

  const checkout = await project.fetcher.checkout(id)
  const all = await packagesIn(project, checkout)
  project.options.package = undefined
  return names.map((name) => {
    if (top && isMember(name)) return { ...top, member: name }
    const [only, ...others] = all.filter((pkg) => shortName(pkg.id) === name)
    if (only && others.length === 0) return only
    const known = unique(all.map((pkg) => shortName(pkg.id)))
    if (!only)
      throw new TpkgError('package-not-found', `\`${checkout.id}\` has no package \`${name}\``, {
        hint: `${didYouMean(name, known)}It has ${quoted(known.slice(0, 20)) || 'none'}`,
      })
    const dirs = [only, ...others].map(({ dir }) => relative(checkout.dir, dir))
    throw new TpkgError(
      'ambiguous-package',
      `\`${checkout.id}\` has a package \`${name}\` in each of ${quoted(dirs)}`,
      {
        hint: `choose one, as in \`tpkg install ${join(checkout.id, dirs[0] ?? '')}\``,
      },
    )
  })
}

async function packagesIn(
  { session, locator }: Project,
  { id, url, commit, version, dir }: Checkout,
): Promise<Located[]> {
  const origin: Origin = { type: 'git', id, url, commit }
  const common = { scope: { dir, id }, anchor: dir, origin }
  const found = locator.catalog
    .all(common.scope)
    .filter((entry) => locator.kindAt(entry.dir) === 'plain')
    .map((entry): Located => ({ ...common, ...entry, kind: 'plain', version: entry.version ?? version }))
  // A checkout never changes, so its files need not be inputs.
  const unrecorded = { ...session, reader: session.reader.bystander() }
  for (const path of listTree(unrecorded.reader, dir, { exclude: ['.*'], include: [MANIFEST] })) {
    // As in Cargo, a manifest that cannot be read, such as a template, is no package.
    const name = textOf(tableAt(await readToml(unrecorded, join(dir, path)).catch(() => undefined), 'package').name)
    if (name)
      found.push({
        ...common,
        kind: 'cargo',
        id: `${id}/${name}`,
        dir: dirname(join(dir, path)),
        member: name,
        version,
      })
  }
  return found
}
