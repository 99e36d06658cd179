/** Decides which of the variables that traced work read are inputs of it. */
import { os } from '../../os'
import { basename } from '../../os/path'
import type { Trace, VariableRead } from '../../toolchain/trace-log'
import { isExemptVariable, namesBuildTool, type OwnCode, type VariableReader } from './exemptions'

export class TracedVariables {
  /** A program that may have read any variable without being seen to, as a shell or an interpreter does. */
  readonly bulkReader: string | undefined
  /** The file names of the build tools that ran. */
  private readonly tools: Set<string>

  constructor(
    private readonly trace: Trace,
    private readonly ownCode: OwnCode,
    /** Whether a program is the project's or was made by a build, so that its name says nothing. */
    isHomeMade: (program: string) => boolean,
  ) {
    const others = new Set([...trace.programs].filter(isHomeMade).map((path) => basename(path)))
    const names = [...trace.programs].map((path) => basename(path))
    this.tools = new Set(names.filter((name) => namesBuildTool(name) && !others.has(name)))
    this.bulkReader = [...trace.bulkReaders].find((path) => !this.tools.has(basename(path)))
  }

  counts(read: VariableRead): boolean {
    return !isExemptVariable(read.name, this.readerOf(read))
  }

  /**
   * The names that are inputs. `inherited` gives the value that the work started with, or nothing if its key has that. With
   * `mayBeHidden`, confinement may have taken that value away.
   */
  inputs(inherited: (name: string) => { value: string | undefined } | undefined, mayBeHidden: boolean): string[] {
    const libraryPath = os.libraryPath.variable
    const counted = this.trace.variables.filter((read) => {
      const given = this.counts(read) ? inherited(read.name) : undefined
      if (given && mayBeHidden && read.value === undefined) return true
      // tpkg puts its own directories before those in the library path. Any other value that differs from the inherited one
      // was set by a parent, whose own reads are in the trace too.
      return given && (given.value === read.value || (read.name === libraryPath && read.actor !== 'toolchain'))
    })
    // The loader has read its variable before the tracer starts.
    const forLoader = this.trace.soughtLibraries.size > 0 ? [libraryPath] : []
    return [...new Set([...counted.map(({ name }) => name), ...forLoader])]
  }

  private readerOf({ actor, program }: VariableRead): VariableReader {
    if (actor === 'toolchain') return actor
    if (actor === 'ownCode' || this.ownCode === 'test') return this.ownCode
    return this.tools.has(program) ? 'buildTool' : this.bulkReader === undefined ? 'child' : 'shellChild'
  }
}

/** A shorter value, such as `1` or `on`, stands in most texts by chance. */
const SHORTEST_SECRET = 4

/** Whether text that is to be stored contains a variable's value, which may be a secret. */
export function isRepeatedIn(text: string, value = ''): boolean {
  return value.length >= SHORTEST_SECRET && text.includes(value)
}
