/** The options that operations share. Each is a flag of the command line, in camelCase. */
import { TpkgError } from '../base/errors'
import type { TpkgEvent } from '../base/events'
import { parseMessageFormat, type MessageFormat } from '../execute/report/message-format'
import type { SchedulerOptions } from '../execute/schedule/scheduler'
import type { SourceOptions } from '../packages/source-flags'
import type { PlanOptions } from '../plan/project'
import type { WorkspaceOptions } from '../workspace/search-path'

export interface CommonOptions {
  /** Default: the process's own, which is never changed. */
  cwd?: string
  /** The whole environment, not additions to it. Default: the process's own. */
  env?: Record<string, string | undefined>
  /** Stops the work and its child processes; the call then fails with the code `cancelled`. */
  signal?: AbortSignal
  onEvent?: (event: TpkgEvent) => void
}

export interface PackageOptions extends CommonOptions {
  /** Package IDs. Default: the package that holds `cwd`, or all in the workspace at its root. */
  packages?: string[]
}

export interface CompileOptions extends PackageOptions, PlanOptions, SchedulerOptions {
  /** How many processes may run at once. Default: the number of processors. A negative number leaves that many free. */
  jobs?: number
  /** Print why each unit ran. A result always says so. */
  explain?: boolean
  /** Write an HTML timeline under `build/`. */
  timings?: boolean
  /** Cargo's message formats, separated by commas. With `json`, diagnostics and artifacts come as `cargo-message` events. */
  messageFormat?: string
}

export interface InstallOptions extends CompileOptions, WorkspaceOptions, SourceOptions {
  /** Build without optimisation. */
  debug?: boolean
  /** Replace files that tpkg did not put there, or that belong to another package. */
  force?: boolean
  /** @internal With `asCargo`, keep no record of what is installed. */
  noTrack?: boolean
}

export interface ProgramOptions {
  /** Arguments for the program. */
  args?: string[]
  /** `capture`, the default, returns the program's output; `inherit` gives it the process's terminal and signals. */
  stdio?: 'capture' | 'inherit'
}

export interface WatchOptions {
  /** Do it again whenever an input changes, until `signal` aborts. Failures come as `failure` events. */
  watch?: boolean
}

/** A command's options, shared out among the stages of a build. */
export interface StageOptions {
  ids: string[]
  plan: PlanOptions
  run: SchedulerOptions & Pick<CompileOptions, 'jobs'>
  report: Pick<CompileOptions, 'explain' | 'timings'> & { format: MessageFormat }
  /** What an install that a package script asks for takes over from the command. */
  scriptInstalls: Pick<InstallOptions, 'offline' | 'target' | 'jobs' | 'root' | 'global' | 'confine'>
}

export function stageOptions(options: InstallOptions): StageOptions {
  const {
    packages = [],
    jobs,
    keepGoing,
    rebuild,
    rebuildAll,
    explain,
    timings,
    messageFormat,
    root,
    global,
    ...plan
  } = options
  if (jobs !== undefined && (!Number.isInteger(jobs) || jobs === 0))
    throw new TpkgError('usage', '--jobs takes a whole number above zero, or a negative one to leave processors free')
  return {
    ids: packages,
    plan,
    run: { jobs, keepGoing, rebuild, rebuildAll },
    report: { explain, timings, format: parseMessageFormat(messageFormat) },
    scriptInstalls: {
      offline: plan.offline || plan.frozen,
      target: plan.target ?? plan.targets?.[0],
      jobs,
      root,
      global,
      confine: plan.confine,
    },
  }
}
