/**
 * Spares the dependents of a library whose interface an edit has left alone. They are given a stand-in with its earlier
 * metadata, so their stored results still hold. Every compile of a build goes through here.
 */
import { remembered } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { prerequisites, type CompileUnit, type Unit } from '../../unit/unit'
import { StoreMiss } from '../../workcache/store'
import type { Artifacts, BuildContext, UnitResult } from '../artifacts'
import { Compilation, dropCopies, type Compiler, type CompileRequest } from '../rustc/compile'
import { isOwnLibrary } from './conditions'
import { compileDependent, type Refuse } from './dependent'
import { LibraryReview } from './library'
import { OutdatedFiles } from './outdated'
import { isStandInRecord } from './stand-in'

/** What the earlier tries of one command have learnt. */
export class Refusals {
  /** By the ID of a library's unit, why its stand-in has failed a dependent. */
  readonly reasons = new Map<string, string>()
  /** How many tries have ended so. */
  tries = 0
}

/** After so many tries a build uses no stand-in at all. */
const MOST_TRIES = 2
/** Keeps all that is made from a stand-in off the team cache. */
const CONFIDENTIAL = { isConfidential: () => Promise.resolve(true) }

export class Sparing implements Compiler {
  /** The libraries that have a stand-in. */
  readonly standIns = new Map<Unit, OutdatedFiles>()
  /** Why other libraries that were edited have none. */
  readonly reasons = new Map<Unit, string>()
  private readonly direct = new Map<Unit, Unit[]>()
  private readonly above = new Map<Unit, Set<Unit>>()
  private readonly hasClippy: boolean
  private readonly triesBefore: number

  /** `roots` are the targets of the build, doc tests included. */
  constructor(
    private readonly build: BuildContext,
    roots: Unit[],
    private readonly refusals: Refusals,
  ) {
    const units = dependenciesFirst(roots, prerequisites)
    for (const unit of units)
      for (const below of prerequisites(unit)) if (below.pkg.local) remembered(this.direct, below, () => []).push(unit)
    this.hasClippy = units.some((unit) => unit.type === 'compile' && unit.clippy !== undefined)
    this.triesBefore = refusals.tries
  }

  /** The units that depend on this one, directly or not. */
  dependentsOf(unit: Unit): Set<Unit> {
    const reached = (): Unit[] => dependenciesFirst([unit], (it) => this.direct.get(it) ?? [])
    return remembered(this.above, unit, () => new Set(reached().slice(0, -1).reverse()))
  }

  tookOver(unit: Unit, { outcome }: UnitResult): void {
    const record = outcome?.value
    if (unit.type === 'compile' && isStandInRecord(record))
      this.standIns.set(unit, new OutdatedFiles(this.build, unit, record.edited))
  }

  compile(request: CompileRequest): Promise<UnitResult> {
    const { unit } = request
    return isOwnLibrary(unit) && this.direct.has(unit) ? this.compileLibrary(request) : this.run(request)[1]
  }

  private run(request: CompileRequest): [Compilation, Promise<UnitResult>] {
    const below = new Map([...this.standIns].filter(([library]) => this.dependentsOf(library).has(request.unit)))
    if (below.size > 0) return compileDependent(request, below, this.refuse)
    const compilation = new Compilation(request)
    return [compilation, compilation.result()]
  }

  private async compileLibrary(request: CompileRequest): Promise<UnitResult> {
    const { unit } = request
    const gate = new MetadataGate(request.announce)
    const start: CompileRequest['jobSlot']['start'] = (reason) => {
      // rustc is started first.
      setImmediate(() => void review.hasSameInterface().then((isSame) => isSame || gate.open()))
      return request.jobSlot.start(reason)
    }
    const [compilation, running] = this.run({
      ...request,
      jobSlot: { ...request.jobSlot, start },
      announce: gate.announce,
    })
    const use = { compiles: unit.emit === 'link', readsDocs: this.hasClippy }
    const review = new LibraryReview(compilation, use, () => [...this.dependentsOf(unit)], this.refusalOf(unit))
    try {
      const result = await running
      const { outcome } = result
      const verdict = outcome && (await review.decide(outcome))
      if (typeof verdict === 'string') this.reasons.set(unit, verdict)
      if (!outcome || typeof verdict !== 'object') return (gate.open(), result)
      // The early copies are of the library's own files.
      dropCopies(request)
      const standIn = compilation.resultOf({ ...outcome, ...verdict })
      this.tookOver(unit, standIn)
      gate.open(CONFIDENTIAL)
      return { ...standIn, ...CONFIDENTIAL }
    } finally {
      await review.close()
    }
  }

  private refusalOf({ id }: CompileUnit): string | undefined {
    return this.refusals.reasons.get(id) ?? (this.triesBefore < MOST_TRIES ? undefined : 'other stand-ins have failed')
  }

  private readonly refuse: Refuse = (reasons) => {
    for (const [{ id }, reason] of reasons) if (!this.refusals.reasons.has(id)) this.refusals.reasons.set(id, reason)
    this.refusals.tries = this.triesBefore + 1
    return new StoreMiss()
  }
}

/** Keeps dependents from starting on a library's metadata until it is known which they are to get. */
class MetadataGate {
  private latest: Artifacts | undefined
  private isOpen = false

  constructor(private readonly pass: (early: Artifacts) => void) {}

  readonly announce = (early: Artifacts): void => {
    this.latest = early
    if (this.isOpen) this.pass(early)
  }

  open(changes: Partial<Artifacts> = {}): void {
    this.isOpen = true
    if (this.latest) this.pass({ ...this.latest, ...changes })
  }
}
