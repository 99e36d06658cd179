/** The places that confined code may use with no grant. */
import { once, remembered } from '../../base/memo'
import { isWithin } from '../../files/paths'
import { entriesOf, realpathOf, statOf } from '../../files/status'
import { homeDir } from '../../inputs/lookup'
import { os } from '../../os'
import { dirname, join, relative } from '../../os/path'
import type { PackageInfo, Unit } from '../../unit/unit'
import { MANIFEST } from '../../workspace/shape'
import type { BuildContext } from '../artifacts'
import type { Place } from './confiner'

export class DefaultPlaces {
  readonly home: string
  /** What stays closed even where it lies below something that is open. */
  private readonly closed: string[]
  private readonly ofPackages = new Map<PackageInfo, Place[]>()

  constructor(private readonly build: BuildContext) {
    const { session, cargoHome } = build
    this.home = realpathOf(homeDir(session))
    this.closed = [this.home, realpathOf(cargoHome), realpathOf(dirname(session.cache.dir))]
  }

  /** The system, the toolchain, and the compiled files of the build. */
  readonly common = once((): Place[] => {
    const { toolchain, ambient, cargoHome, depsDir, wrapper, workspaceWrapper } = this.build
    const { reads = [], devices = [] } = os.confinement ?? {}
    const tools = [
      ...['bin', 'lib', 'lib64', 'libexec'].map((name) => join(toolchain.sysroot, name)),
      ...['toolchains', 'settings.toml'].map((name) => ambient.RUSTUP_HOME && join(ambient.RUSTUP_HOME, name)),
      ...[join(cargoHome, 'bin'), toolchain.rustc, ambient.CARGO, wrapper, workspaceWrapper],
    ]
    return [
      ...[...reads, ...tools].flatMap((path) => (path ? this.readable(path) : [])),
      ...devices.map((path): Place => ['write', path]),
      ['read', depsDir],
    ]
  })

  sourcesOf({ type, pkg }: Unit): Place[] {
    return type === 'prebuilt' ? [] : remembered(this.ofPackages, pkg, () => this.findSources(pkg))
  }

  private findSources({ anchor, dir, single, local }: PackageInfo): Place[] {
    const holdsHome = (path: string): boolean => isWithin(this.home, realpathOf(path))
    const paths = single
      ? modulesIn(dir)
      : !holdsHome(anchor)
        ? [this.repositoryOf(anchor), ...(local ? [dir] : [])]
        : !holdsHome(dir)
          ? [dir, join(anchor, MANIFEST)]
          : entriesOf(dir).flatMap(({ name }) => (name.startsWith('.') || !local ? [] : join(dir, name)))
    return paths.flatMap((path) => this.readable(path))
  }

  /** A package in one of Cargo's git checkouts may use any file of that. */
  private repositoryOf(anchor: string): string {
    const checkouts = join(this.build.cargoHome, 'git', 'checkouts')
    return isWithin(anchor, checkouts) ? join(checkouts, ...relative(checkouts, anchor).split('/').slice(0, 2)) : anchor
  }

  /** Landlock has no exceptions, so a directory that holds something closed is opened entry by entry. */
  private readable(path: string): Place[] {
    const real = realpathOf(path)
    if (this.closed.includes(real)) return []
    if (!this.closed.some((dir) => isWithin(dir, real))) return [['read', real]]
    const entries = entriesOf(real).map(({ name }) => join(real, name))
    // What a link leads to is open or closed by its own place.
    return [['list', real], ...entries.flatMap((entry) => (realpathOf(entry) === entry ? this.readable(entry) : []))]
  }
}

/** What a package of one file may use of its directory: the Rust files, and the directories of their modules. */
function modulesIn(dir: string): string[] {
  return entriesOf(dir)
    .map(({ name }) => join(dir, name))
    .filter((path) => path.endsWith('.rs') || statOf(`${path}.rs`) || statOf(join(path, 'mod.rs')))
}
