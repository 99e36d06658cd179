/** Tells what kind of place a traced path is in, which decides what an access to it means. */
import { tmpdir } from 'node:os'
import { ancestors, isWithin } from '../../files/paths'
import { homeDir } from '../../inputs/lookup'
import { basename, dirname, join } from '../../os/path'
import { isByToolchain, type Access } from '../../toolchain/trace-log'
import type { Roots } from '../../workcache/roots'
import { Bucket, CACHE_DIRS } from '../../workcache/settings'
import { DOT_RUST, SOURCE_LINKS, TARGET_SOURCE_LINKS } from '../../workspace/layout'
import type { BuildContext } from '../artifacts'
import { isExemptPath } from './exemptions'

/**
 * `covered`: the key already accounts for the path, or it cannot affect a result. `kernel`: a file in `/proc` or `/sys`.
 * `own`: the work's own directory. `scriptOutput`: what another script has made.
 * `temporary`: the system's temporary directory. `toolState`: where tools keep caches of their own. `ordinary`: anything else.
 */
export type Place = 'covered' | 'kernel' | 'own' | 'scriptOutput' | 'temporary' | 'toolState' | 'ordinary'

/** The folders of the cache that hold the dependencies which are in a key, and the outputs and state of the run itself. */
const BUILD_FILES = [Bucket.Scratch, Bucket.Stable, CACHE_DIRS.incremental]

export class Places {
  private readonly alwaysThere: Set<string>
  private readonly temporary: string[]
  private readonly home: string
  private readonly toolCaches: string[]
  private readonly named: string[]

  constructor(
    private readonly build: BuildContext,
    private readonly roots: Roots,
    /** A script's `OUT_DIR`, or the directory that holds it and its private parents. */
    private readonly ownDir: string | undefined,
  ) {
    const { session } = build
    // These variables only classify paths, and the paths are what is recorded, so the variables are no inputs.
    const reader = session.reader.bystander()
    this.home = homeDir({ ...session, reader })
    this.toolCaches = [build.cargoHome, reader.env('XDG_CACHE_HOME') ?? '', reader.env('CCACHE_DIR') ?? ''].filter(
      Boolean,
    )
    this.temporary = [reader.env('TMPDIR') ?? tmpdir(), '/tmp', '/var/tmp', '/dev/shm'].filter(Boolean)
    this.named = [
      build.checkout,
      ...Object.entries(roots.dirs).flatMap(([name, dir]) => (/^(cargo|sysroot)$/.test(name) ? [] : dir)),
    ]
    const dirs = [
      ...Object.values(roots.dirs),
      ...this.temporary,
      ownDir ?? '/',
      reader.env('PWD') ?? '/',
      reader.env('OLDPWD') ?? '/',
    ]
    this.alwaysThere = new Set(dirs.flatMap(ancestors))
  }

  of(path: string, access: Access): Place {
    const { cache } = this.build.session
    const byToolchain = isByToolchain(access)
    if (isExemptPath(path, access.actors)) return 'covered'
    if (/^\/(proc|sys)\//.test(path)) return 'kernel'
    if (this.ownDir !== undefined && isWithin(path, this.ownDir)) return 'own'
    if (this.alwaysThere.has(path) && !access.events.has('listing')) return 'covered'
    if (byToolchain && (this.isCompiler(path) || isLabel(path, this.roots.path('@root')))) return 'covered'
    if (this.build.outDirs.files.has(path)) return 'scriptOutput'
    if (isWithin(path, cache.dir)) {
      if (isWithin(path, `${cache.dir}/${CACHE_DIRS.out}`)) return 'scriptOutput'
      // A checkout's state may lie in the cache, and the cache may lie in a target directory.
      const { dir: state } = this.build.checkoutState
      const isCheckouts = isWithin(path, state) && isWithin(state, cache.dir)
      return !isCheckouts && BUILD_FILES.some((dir) => isWithin(path, `${cache.dir}/${dir}`)) ? 'covered' : 'ordinary'
    }
    // No listing shows `.rust`, which appears during a first build. git looks at it only to learn that it is ignored.
    const isDotRust = basename(path) === DOT_RUST || path.endsWith(`/${DOT_RUST}/.gitignore`)
    if (isDotRust && this.isInProject(path)) return 'covered'
    if (this.named.some((dir) => isWithin(path, dir))) return 'ordinary'
    if (this.isToolState(path)) return 'toolState'
    return this.isTemporary(path) ? 'temporary' : 'ordinary'
  }

  /** Whether a path is in the checkout, or in the package that the work is for. */
  isInProject(path: string): boolean {
    return [this.build.projectDir, ...this.named].some((dir) => isWithin(path, dir))
  }

  /** Whether a program is the project's, or was made by a build. */
  isHomeMade(program: string): boolean {
    return this.isInProject(program) && !isWithin(program, this.build.toolchain.sysroot)
  }

  private isCompiler(path: string): boolean {
    const { sysroot, rustc } = this.build.toolchain
    if (path === rustc) return true
    const inside = isWithin(path, sysroot) ? path.slice(sysroot.length) : ''
    return /^\/(lib(64)?\/(rustlib(\/|$)|(.*\/)?lib(LLVM|rustc_driver-|std-))|bin\/(rustc|rustdoc|clippy-driver)$)/.test(
      inside,
    )
  }

  private isToolState(path: string): boolean {
    return path.startsWith(`${this.home}/.`) || this.toolCaches.some((dir) => isWithin(path, dir))
  }

  /** If the project itself is in the temporary directory, its neighbours under the same top directory are not temporary. */
  private isTemporary(path: string): boolean {
    return this.temporary.some((dir) => {
      const top = isWithin(path, dir) ? ancestors(path).find((at) => dirname(at) === dir) : undefined
      return top !== undefined && !isWithin(this.build.projectDir, top)
    })
  }
}

/** Whether a path is a remapped source name, which rustc tries to open in order to quote another crate in a diagnostic. */
export function isLabel(path: string, cwd: string): boolean {
  return (
    /^\/(rustc(-dev)?\/[0-9a-f]+|rust\/deps)\//.test(path) ||
    [SOURCE_LINKS, TARGET_SOURCE_LINKS].some((dir) => isWithin(path, join(cwd, dir)))
  )
}
