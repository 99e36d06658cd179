/**
 * What a build keeps in the checkout itself, as Cargo keeps everything in `target/`. A result whose inputs are not all
 * known depends on a marker here. So no other checkout uses it, a later run of its unit ends it, and so does `clean`.
 */
import { accessSync, constants, rmSync } from 'node:fs'
import { join } from 'node:path'
import { sha256, shortHash } from '../../files/hash'
import { ancestors } from '../../files/paths'
import { statOf } from '../../files/status'
import { makeDir, randomName, succeeds, writeAtomically } from '../../files/write'
import type { Unit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { CHECKOUT_MARKER } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { CACHE_DIRS } from '../../workcache/settings'
import { checkoutStateDir, ensureWorkspace } from '../../workspace/layout'
import type { TargetDir } from '../../workspace/target-dir'

export class CheckoutState {
  private constructor(
    private readonly session: Session,
    private readonly compiler: string,
    readonly dir: string,
    private readonly prepare: () => void = () => undefined,
    /** Set if the state is part of Cargo's target directory. */
    readonly targetDir?: TargetDir,
  ) {}

  static inTargetDir(session: Session, compiler: string, targetDir: TargetDir): CheckoutState {
    return new CheckoutState(session, compiler, targetDir.dir, undefined, targetDir)
  }

  /** The state of the packages that are built in a workspace. One that cannot be written keeps none. */
  static inWorkspace(session: Session, compiler: string, workspace: string): CheckoutState {
    const dir = checkoutStateDir(workspace)
    if (!canCreate(dir)) return CheckoutState.temporary(session, compiler)
    return new CheckoutState(session, compiler, dir, () => ensureWorkspace(workspace))
  }

  /** A single source file leaves nothing beside itself, so its state is kept in the cache. */
  static forFile(session: Session, compiler: string, file: string): CheckoutState {
    const cacheName = `${CACHE_DIRS.checkouts}/${shortHash(file)}`
    const { dir, directories } = session.cache
    return new CheckoutState(session, compiler, join(dir, cacheName), () => directories.claim(cacheName))
  }

  /** State that ends with the command, as for a fetched package, which has no checkout. */
  static temporary(session: Session, compiler: string): CheckoutState {
    return new CheckoutState(session, compiler, session.cache.scratch.freePath())
  }

  /** Names one configuration of a unit, which has room for one result here. */
  nameOf({ id, pkg, platform }: Unit): string {
    return shortHash([id, pkg.dir, platform.rustflags, this.compiler, this.targetDir?.profile])
  }

  /** The value that a result of this unit must have recorded to be the checkout's own. */
  marker(unit: Unit): string {
    return this.session.reader.digest(this.markerFile(unit))
  }

  /** Makes the result of a run this checkout's own, in place of the unit's earlier one. */
  bind(unit: Unit, recorder: Recorder): void {
    if (recorder.hasComputed(CHECKOUT_MARKER)) return
    const token = randomName()
    this.create()
    writeAtomically(this.markerFile(unit), token)
    this.session.reader.wrote(this.markerFile(unit), sha256(token))
    recorder.computed(CHECKOUT_MARKER, true)
    recorder.machineOnly = true
  }

  /** Ends the unit's earlier result, since a new run may overwrite files that it relied on. */
  unbind(unit: Unit): void {
    rmSync(this.markerFile(unit), { force: true })
    this.session.reader.forget(this.markerFile(unit))
  }

  /** Whether a script has been seen to need Cargo's layout, or an `OUT_DIR` that lasts. */
  runsHere(unit: Unit): boolean {
    return statOf(`${this.markerFile(unit)}.here`) !== undefined
  }

  runHereFromNowOn(unit: Unit): void {
    this.create()
    writeAtomically(`${this.markerFile(unit)}.here`, '')
  }

  create(): string {
    this.prepare()
    return makeDir(this.dir)
  }

  markerFile(unit: Unit): string {
    if (!this.targetDir) return join(this.dir, 'markers', this.nameOf(unit))
    // Here every form of `cargo clean` removes it along with the package's files.
    return join(this.targetDir.fingerprintDir(unit, this.nameOf(unit)), 'tpkg')
  }
}

function canCreate(dir: string): boolean {
  return succeeds(() => accessSync(ancestors(dir).find((at) => statOf(at)) ?? dir, constants.W_OK))
}
