/** The links by which the labels in compiled code lead to the sources of dependencies. */
import { errno } from '../../base/errors'
import { remembered } from '../../base/memo'
import { unique } from '../../base/text'
import { isWithin } from '../../files/paths'
import { lstatOf, targetOf } from '../../files/status'
import { linkAtomically } from '../../files/write'
import { os } from '../../os'
import { basename, dirname, join } from '../../os/path'
import type { PackageInfo } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { wouldBeMember } from '../../workspace/beside-cargo'
import { ensureWorkspace, SOURCE_LINKS, TARGET_SOURCE_LINKS } from '../../workspace/layout'
import { CheckoutState } from '../inputs/checkout-state'

export class SourceLinks {
  /** The directory of the links as a placed file names it, which is relative to their base. */
  readonly placedAs: string
  private readonly bases = new Map<string, Promise<string | undefined>>()

  constructor(
    private readonly session: Session,
    /** The directory of the links as a stored file names it. */
    readonly compiledAs: string,
    private readonly state: CheckoutState,
  ) {
    this.placedAs = state.kind === 'target' ? TARGET_SOURCE_LINKS : SOURCE_LINKS
  }

  /** The directory from which the labels in a package's programs open: its project's root, wherever links may go there. */
  baseOf({ home, single }: PackageInfo): Promise<string | undefined> {
    const { session, state } = this
    const project = single ? undefined : home
    return remembered(this.bases, project ?? '', async () => {
      if (state.kind === 'target')
        return isWithin(state.dir, join(state.tree.project, 'target')) ? state.tree.project : state.dir
      if (project !== undefined && !(await wouldBeMember(session, project))) return project
      return state.kind === 'temporary' ? undefined : state.dir
    })
  }

  /** Makes the links for the programs of these packages. `labels` gives the real directory of each. */
  async make(packages: PackageInfo[], labels: Map<string, string>): Promise<void> {
    if (labels.size === 0) return
    for (const base of unique(await Promise.all(packages.map((pkg) => this.baseOf(pkg))))) {
      try {
        if (base !== undefined) this.link(base, labels)
      } catch (error) {
        // A read-only project goes without links.
        if (errno(error) === undefined) throw error
      }
    }
  }

  private link(base: string, labels: Map<string, string>): void {
    const { reader } = this.session
    const dir = join(base, this.placedAs)
    if (base === this.state.dir) this.state.create()
    ensureWorkspace(dirname(dir))
    for (const [label, sources] of labels) {
      const link = join(dir, basename(label))
      const target = targetOf(link)
      if (target === '' ? !lstatOf(link) : !os.isLinkTo(link, sources)) linkAtomically(link, sources)
    }
    reader.forget(dir)
    reader.list(dir)
  }
}
