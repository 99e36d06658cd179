import type { Command, Env } from '../../os/operating-system'
import type { Exit } from '../../process/run'
import type { NativeTool } from '../../toolchain/native'
import type { Trace } from '../../toolchain/trace-log'
import type { CompileUnit } from '../../unit/unit'
import type { Roots } from '../../workcache/roots'
import type { Artifacts, BuildContext, DependencyOutputs, JobSlot } from '../artifacts'
import type { Sandbox } from '../confine/sandbox'

/** What was worked out for a compile's key, and is needed to run it too. */
export interface Prepared {
  build: BuildContext
  unit: CompileUnit
  dependencyOutputs: DependencyOutputs
  jobSlot: JobSlot
  sandbox: Sandbox
  roots: Roots
  inherited: Artifacts
  /** rustc with its wrappers before it. */
  command: string[]
  /** Whether rustc runs with no wrapper or shim, which could still change an output after rustc has reported it. */
  isCompilerItself: boolean
  /** Whether the outputs name the sources by their full paths, and so serve only while those stay where they are. */
  keepsFullPaths: boolean
  args: string[]
  /** The crate's own variables. */
  env: Record<string, string>
  ambient: Env
  linker: NativeTool | undefined
  remote: RemoteExecutor | undefined
  /** By output name, the early copies that `Outputs.copyAhead` has made. */
  copies: Map<string, string>
  /** What rustc did in its latest run. */
  trace: Trace | undefined
  /** How it linked the program in that run, if the program is to have an unlinked form. */
  link: KeptCommand | undefined
  /** The key that it would have if only the metadata of its libraries counted. */
  keyBesidesCode(): string
}

/** The command with which rustc has linked a program. */
export interface KeptCommand {
  /** The linker and its arguments, with its roots and the link's directories encoded. */
  command: string[]
  /** The directory that holds the program's own objects. */
  objects: string
}

/** A run of rustc elsewhere, in this machine's paths. */
export interface RemoteRun {
  exit: Exit
  trace: Trace
}

export interface RemoteExecutor {
  /** Whether a unit is worth sending, because a remote run is likely to match a local one. */
  takes(prepared: Prepared): Promise<boolean>
  /** Leaves the outputs in `out`. Otherwise it says why the unit has to run here, in words that can follow "because". */
  run(prepared: Prepared, command: Command, out: string): Promise<RemoteRun | string>
}
