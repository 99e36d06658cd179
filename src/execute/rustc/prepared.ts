import type { Command, Env } from '../../os/operating-system'
import type { Exit } from '../../process/run'
import type { NativeTool } from '../../toolchain/native'
import type { Trace } from '../../toolchain/trace-log'
import type { CompileUnit } from '../../unit/unit'
import type { Roots } from '../../workcache/roots'
import type { Artifacts, BuildContext, DependencyOutputs, JobSlot } from '../artifacts'

/** All that was worked out for the key, and that the run needs too. */
export interface Prepared {
  build: BuildContext
  unit: CompileUnit
  dependencyOutputs: DependencyOutputs
  jobSlot: JobSlot
  roots: Roots
  inherited: Artifacts
  /** rustc with its wrappers before it. */
  command: string[]
  /** No wrapper or shim stands before it, which could still change what it has written. */
  isCompilerItself: boolean
  args: string[]
  /** The crate's own variables. */
  env: Record<string, string>
  ambient: Env
  linker: NativeTool | undefined
  remote: RemoteExecutor | undefined
  /** Gets the copies that are made ahead for the user, by the names of the outputs. */
  copies: Map<string, string>
}

/** A run of rustc elsewhere, in this machine's paths. */
export interface RemoteRun {
  exit: Exit
  trace: Trace
}

export interface RemoteExecutor {
  /** Whether a unit has a chance of coming out there as it would here. */
  takes(prepared: Prepared): Promise<boolean>
  /** Leaves the outputs in `out`. Otherwise it says why the unit has to run here, in words that can follow "because". */
  run(prepared: Prepared, command: Command, out: string): Promise<RemoteRun | string>
}
