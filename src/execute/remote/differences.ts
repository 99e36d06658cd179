/** Compares all that a run on a worker looked at with what it would have found on this machine. */
import { isSystemPath, isWithin } from '../../files/paths'
import { entriesOf, realpathOf, statOf } from '../../files/status'
import { findProgram } from '../../inputs/lookup'
import type { Reader } from '../../inputs/reader'
import type { Command, Env } from '../../os/operating-system'
import { basename, delimiter, dirname, isAbsolute, normalize } from '../../os/path'
import { InputTree } from '../../remote/input-tree'
import { CHANGES, isByToolchain, type Access, type Trace } from '../../toolchain/trace-log'
import { isExemptPath } from '../inputs/exemptions'
import { isLabel } from '../inputs/traced-places'
import { TracedVariables } from '../inputs/traced-variables'

export interface WorkerRun {
  /** The trace, with paths as they were on the worker. */
  trace: Trace
  /** Where the mirror was on the worker, and what it held. */
  mirror: string
  sent: InputTree
  /** The command as it would have run on this machine, and the variables that it got on the worker. */
  command: Command
  env: Env
  /** The digests of the worker's own files, by their paths. */
  digests: Map<string, string>
  /** The directories that the run was meant to write in. */
  writable: string[]
  /** The variables that the crate's sources read. */
  variables: string[]
}

export interface Difference {
  /** Words that can follow "because". */
  reason: string
  /** Set if the difference is in the worker's system files, so that every other link would meet it too. */
  inSystem?: boolean
}

/** The first way in which the run differs from a local one. `localValue` gives a variable's value on this machine. */
export function firstDifference(
  run: WorkerRun,
  reader: Reader,
  localValue: (name: string) => string | undefined,
): Difference | undefined {
  const { trace, mirror, env } = run
  if (trace.gap !== undefined) return { reason: trace.gap }
  const variables = new TracedVariables(trace, 'macro', (program) => isWithin(program, mirror))
  const { bulkReader } = variables
  if (bulkReader !== undefined) return { reason: `it started ${bulkReader}, which can read any variable` }

  // `CARGO` is no input on this machine, but a macro that finds it unset may act differently.
  const unset = trace.variables.filter(
    (read) =>
      read.value === undefined && (variables.counts(read) || (read.actor !== 'toolchain' && read.name === 'CARGO')),
  )
  const lacking = [...run.variables, ...unset.map(({ name }) => name)].find(
    (name) => env[name] === undefined && localValue(name) !== undefined,
  )
  if (lacking !== undefined) return { reason: `it read the variable ${lacking}, which was not sent` }

  const comparison = new WorkerComparison(run, reader, localValue('PATH') ?? '')
  for (const [path, access] of trace.paths) {
    const isMirrored = isWithin(path, mirror)
    const own = isMirrored ? path.slice(mirror.length) || '/' : path
    if (comparison.isImmaterial(own, access)) continue
    if (CHANGES.some((event) => access.events.has(event))) return { reason: `it wrote ${own}` }
    if (isMirrored && !comparison.wasSent(own, access)) return { reason: `it looked for ${own}, which was not sent` }
    if (!isMirrored && !comparison.isAlike(path, access))
      return { reason: `${path} is not the same on the worker`, inSystem: isByToolchain(access) && isSystemPath(path) }
  }
  return undefined
}

class WorkerComparison {
  private readonly searchPaths: { worker: string[]; local: string[] }

  constructor(
    private readonly run: WorkerRun,
    private readonly reader: Reader,
    localPath: string,
  ) {
    const dirsOf = (path = ''): string[] => path.split(delimiter).filter(isAbsolute)
    this.searchPaths = { worker: dirsOf(run.env.PATH), local: dirsOf(localPath) }
  }

  isImmaterial(path: string, access: Access): boolean {
    if (isExemptPath(path, access.actors) || this.run.writable.some((dir) => isWithin(path, dir))) return true
    return isByToolchain(access) && isLabel(path, this.run.command.cwd)
  }

  wasSent(path: string, access: Access): boolean {
    const { mirror, sent } = this.run
    // The mirror has no links, so `..` may lead elsewhere in it.
    const spellings = [...access.spellings]
      .map((it) => it.slice(mirror.length))
      .filter((it) => it.includes('/..') && statOf(it))
    if (spellings.some((it) => realpathOf(it) !== realpathOf(normalize(it)))) return false
    const [entry, stats] = [sent.at(path), statOf(path)]
    if (!entry) return !stats || !access.events.has('absent')
    if (!(entry instanceof InputTree)) return this.reader.digest(path) === entry.digest
    // rustc lists directories only to find crates, and fails without them.
    return (
      !access.events.has('listing') ||
      isByToolchain(access) ||
      entriesOf(path).every(({ name }) => entry.entries.has(name))
    )
  }

  isAlike(path: string, access: Access): boolean {
    const { events, spellings } = access
    if (this.searchPaths.worker.includes(dirname(path)) && !this.findsSameProgram(basename(path))) return false
    if (events.has('listing') && !isByToolchain(access)) return false
    if ([...spellings].some((it) => !statOf(it) !== events.has('absent'))) return false
    const files = events.has('content') ? [...spellings].filter((it) => statOf(it)?.isFile()) : []
    return files.every((it) => this.reader.digest(it) === this.run.digests.get(it))
  }

  private findsSameProgram(name: string): boolean {
    const [worker, local] = [this.searchPaths.worker, this.searchPaths.local].map((dirs) =>
      findProgram(this.reader, dirs, name),
    )
    return (worker && realpathOf(worker)) === (local && realpathOf(local))
  }
}
