/** Checks the libraries that a plan links. */
import { TpkgError } from '../../base/errors'
import { crateNameOf, isImportable, kindOfTarget, type CargoPackage } from '../../cargo/model'
import type { Planned } from './planned'
import { withRemarks, type Warning } from './wording'

/** Cargo's solver sees only the `links` that a registry's index lists, and older crates have theirs unlisted. */
export function requireDistinctLinks({ unitGraph }: Planned): void {
  const owners = new Map<string, CargoPackage>()
  for (const { pkg } of unitGraph.order) {
    if (!pkg.links) continue
    const first = owners.get(pkg.links) ?? pkg
    owners.set(pkg.links, first)
    if (first.id === pkg.id) continue
    throw new TpkgError('cargo-failed', `two packages link the native library \`${pkg.links}\``, {
      details: [first, pkg].map(({ name, version }) => `${name} v${version}`),
      hint: 'change the dependencies so that only one of them is needed; `cargo tree -i NAME` shows what needs each',
    })
  }
}

/** As in Cargo, only a crate that is left with nothing at all to import is warned. */
export function unlinkableWarnings({ unitGraph }: Planned): Warning[] {
  return unitGraph.order.flatMap(({ target, deps }) => {
    const libraries = deps.map(({ node }) => node).filter((node) => kindOfTarget(node.target) === 'lib')
    const [first] = libraries
    if (!first || libraries.some((node) => isImportable(node.target.crate_types))) return []
    const [library, importer] = [crateNameOf(first.target.name), crateNameOf(target.name)]
    return {
      own: `package \`${first.pkg.name}\` provides no linkable target, so \`${importer}\` cannot import it; add "rlib" to its \`crate-type\``,
      cargo: withRemarks(
        `the package \`${library}\` provides no linkable target`,
        `note: this might cause \`${importer}\` to fail compilation`,
        'note: this warning might turn into a hard error in the future',
        `help: consider adding 'dylib' or 'rlib' to key 'crate-type' in \`${library}\`'s Cargo.toml`,
      ),
    }
  })
}
