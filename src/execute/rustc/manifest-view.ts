/**
 * Some macros look their own crate up in `Cargo.toml`, which a plain package does not have. After one has failed for that
 * reason, the crate is compiled with a view of its package: links to all its files, beside a generated manifest.
 */
import { isWithin } from '../../files/paths'
import { remove } from '../../files/write'
import type { Env } from '../../os/operating-system'
import { join } from '../../os/path'
import type { Trace } from '../../toolchain/trace-log'
import type { CompileUnit } from '../../unit/unit'
import { MANIFEST } from '../../workspace/shape'
import type { BuildContext } from '../artifacts'
import type { Message } from '../report/diagnostics'
import { mirrorTree } from './mirror'

export class ManifestView {
  readonly env: Env
  /** The view is below this directory, at the package's own absolute path. */
  readonly top: string
  private readonly file: string

  private constructor({ checkoutState }: BuildContext, unit: CompileUnit, text: string) {
    this.top = join(checkoutState.create(), 'views', checkoutState.nameOf(unit))
    remove(this.top)
    const dir = mirrorTree(this.top, unit.pkg.dir, { [join(unit.pkg.dir, MANIFEST)]: text })
    this.file = join(dir, MANIFEST)
    this.env = { CARGO_MANIFEST_DIR: dir, CARGO_MANIFEST_PATH: this.file }
  }

  /** The view, if this unit has been seen to need one. */
  static open(build: BuildContext, unit: CompileUnit): ManifestView | undefined {
    return unit.manifest !== undefined && !unit.rewrites && build.checkoutState.runsHere(unit)
      ? new ManifestView(build, unit, unit.manifest)
      : undefined
  }

  /** Whether a failed run looked for the manifest. If so, later runs get a view. */
  static isMissed(build: BuildContext, unit: CompileUnit, trace: Trace, messages: Message[]): boolean {
    const looked =
      trace.paths.has(join(unit.pkg.dir, MANIFEST)) ||
      messages.some(({ rendered }) => /Cargo\.toml|CARGO_MANIFEST_PATH/.test(rendered))
    if (looked) build.checkoutState.runHereFromNowOn(unit)
    return looked
  }

  /** Removes the generated manifest from a trace. It follows from the unit's key, and is no input. */
  forget(trace: Trace): void {
    for (const path of trace.paths.keys())
      if (path === this.file || (isWithin(path, this.top) && isWithin(this.file, path))) trace.paths.delete(path)
  }
}
