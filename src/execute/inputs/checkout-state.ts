/**
 * What a build keeps in the checkout itself, as Cargo does in `target/`. A result whose inputs are not all known depends on
 * a marker file here. So no other checkout uses that result, and `clean` or a later run of its unit invalidates it.
 */
import { accessSync, constants, rmSync } from 'node:fs'
import { sha256, shortHash } from '../../files/hash'
import { ancestors } from '../../files/paths'
import { statOf } from '../../files/status'
import { makeDir, randomName, succeeds, writeAtomically } from '../../files/write'
import { join } from '../../os/path'
import type { Unit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { CHECKOUT_MARKER, QUICK_SCRIPT_MARKER } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { CACHE_DIRS } from '../../workcache/settings'
import { ensureWorkspace } from '../../workspace/layout'
import { TargetDir } from '../../workspace/target-dir'

export class CheckoutState {
  readonly dir: string

  private constructor(
    private readonly session: Session,
    private readonly compiler: string,
    /** Where it is: in Cargo's target directory, in a workspace, in the cache, or nowhere once the command has ended. */
    readonly kind: 'target' | 'workspace' | 'cache' | 'temporary',
    readonly tree: TargetDir,
    private readonly prepare: () => void = () => undefined,
  ) {
    this.dir = tree.dir
  }

  static inTargetDir(session: Session, compiler: string, tree: TargetDir): CheckoutState {
    return new CheckoutState(session, compiler, 'target', tree)
  }

  /** The state of the packages that are built in a workspace. A read-only workspace gets temporary state. */
  static inWorkspace(session: Session, compiler: string, tree: TargetDir): CheckoutState {
    if (!canCreate(tree.dir)) return CheckoutState.temporary(session, compiler, tree.profile)
    return new CheckoutState(session, compiler, 'workspace', tree, () => ensureWorkspace(tree.project))
  }

  /** A single source file leaves nothing beside itself, so its state is kept in the cache. */
  static forFile(session: Session, compiler: string, profile: string, file: string): CheckoutState {
    const cacheName = `${CACHE_DIRS.checkouts}/${shortHash(file)}`
    const { dir, directories } = session.cache
    const tree = treeIn(join(dir, cacheName), profile)
    return new CheckoutState(session, compiler, 'cache', tree, () => directories.claim(cacheName))
  }

  /** State that ends with the command, as for a fetched package, which has no checkout. */
  static temporary(session: Session, compiler: string, profile: string): CheckoutState {
    return new CheckoutState(session, compiler, 'temporary', treeIn(session.cache.scratch.freePath(), profile))
  }

  /** Names one configuration of a unit. The checkout has one marker, and so one valid result, for each name. */
  nameOf({ id, pkg, platform }: Unit): string {
    return shortHash([id, pkg.dir, platform.rustflags, this.compiler, this.tree.profile])
  }

  /** The digest of the unit's marker. A bound result is valid only if it recorded this value. */
  marker(unit: Unit): string {
    return this.session.reader.digest(this.markerFile(unit))
  }

  /** Writes a new marker and makes the result depend on it, which invalidates the unit's earlier result. */
  bind(unit: Unit, recorder: Recorder): void {
    if (recorder.hasComputed(CHECKOUT_MARKER)) return
    this.writeMarker(this.markerFile(unit))
    recorder.computed(CHECKOUT_MARKER, true)
    recorder.machineOnly = true
  }

  /** The digest of a second marker, which lasts until `clean` however often the script runs. */
  quickScriptMarker(unit: Unit): string {
    return this.session.reader.digest(`${this.markerFile(unit)}.quick`)
  }

  /** Confines a result to this checkout until `clean`. Earlier results of the checkout stay valid, so an undo still finds one. */
  bindQuickScript(unit: Unit, recorder: Recorder): void {
    const file = `${this.markerFile(unit)}.quick`
    if (!statOf(file)) this.writeMarker(file)
    recorder.computed(QUICK_SCRIPT_MARKER, true)
    recorder.machineOnly = true
  }

  private writeMarker(file: string): void {
    const token = randomName()
    this.create()
    writeAtomically(file, token)
    this.session.reader.wrote(file, sha256(token))
  }

  /** Invalidates the unit's earlier result, since a new run may overwrite files that it relied on. */
  unbind(unit: Unit): void {
    rmSync(this.markerFile(unit), { force: true })
    this.session.reader.forget(this.markerFile(unit))
  }

  /** Whether the unit was found to need the checkout: a script for a lasting `OUT_DIR`, or a crate for a manifest view. */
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
    if (this.kind !== 'target') return join(this.dir, 'markers', this.nameOf(unit))
    // In the fingerprint directory, every form of `cargo clean` removes the marker along with the package's files.
    return join(this.tree.fingerprintDir(unit, this.nameOf(unit)), 'tpkg')
  }
}

function treeIn(top: string, profile: string): TargetDir {
  return new TargetDir(join(top, 'target'), profile, top, 'flat')
}

function canCreate(dir: string): boolean {
  return succeeds(() => accessSync(ancestors(dir).find((at) => statOf(at)) ?? dir, constants.W_OK))
}
