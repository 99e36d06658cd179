/** Which files belong to a plain package. */
import { isWithin } from '../../files/paths'
import { resolve } from '../../os/path'
import type { Located } from '../../packages/located'
import { listTree } from '../../workcache/tree'
import { isVendorDir, VENDOR_DIR } from '../../workspace/shape'
import type { Project } from '../project'

/** All that git would keep, relative to the package. */
export function ownFiles(project: Project, pkg: Located): string[] {
  const { reader } = project.session
  const exclude = ['.*', '/target/', ...(isVendorDir(reader, pkg.dir) ? [`/${VENDOR_DIR}/`] : [])]
  return listTree(reader, pkg.dir, { gitignore: true, exclude }).filter(ownFileTest(project, pkg))
}

/** Hidden files, tpkg's own and those of the packages inside it do not belong to it. */
export function ownFileTest({ locator }: Project, pkg: Located): (name: string) => boolean {
  const nested = locator.catalog.all({ dir: pkg.dir, id: pkg.id }).filter(({ dir }) => dir !== pkg.dir)
  return (name) =>
    !/(^|\/)(\.|tpkg\.lock$|tpkg-[^/]*\.toml$|rust-project\.json$)/.test(name) &&
    !nested.some(({ dir }) => isWithin(resolve(pkg.dir, name), dir))
}
