/** What the command line says about units and tests, beyond what the API reports of them. */

export type UnitKind = 'lib' | 'bin' | 'test' | 'bench' | 'example' | 'script' | 'script-run' | 'doc'

export interface UnitFacts {
  package: string
  version: string
  /** Where the package comes from, as Cargo shows it. Absent for a crate of the default registry. */
  source?: string
  /** For rustdoc's work too, this is the kind of the crate. */
  kind: UnitKind
  name: string
  action: 'compile' | 'check' | 'document' | 'run'
  /** It is a library, program or example that is compiled with its `#[test]` functions. */
  withTests: boolean
  /** The arguments for Clippy, if that takes rustc's place. */
  clippy?: string[]
}

/** A package as Cargo names it. */
export function packageTitle({ package: name, version, source }: UnitFacts): string {
  return `${name} v${version}${source === undefined ? '' : ` (${source})`}`
}

/** How many messages of each sort a unit gave. */
export interface MessageCount {
  unit: UnitFacts
  errors: number
  warnings: number
  /** The warnings that were rendered for people, or would have been if they were not duplicates. */
  rendered: number
  /** The warnings that another unit had given already. */
  duplicates: number
  /** The other warnings whose suggestion a tool can apply. */
  fixable: number
}

/** A process that ended with a failure. */
export interface FailedProcess {
  /** The program and its arguments. */
  command: string[]
  code: number
  signal: NodeJS.Signals | null
}

export interface FailedScript extends FailedProcess {
  /** The texts of its `cargo::error` lines. */
  errors: string[]
  stdout: string
  stderr: string
}

export interface FailedUnit extends MessageCount {
  /** The unit's own error: its message and details, and the facts of a script. */
  error: { message: string; details: readonly string[]; failedScript?: FailedScript; scriptRefusal?: string }
}

export interface FailedInstall {
  /** The package as Cargo's status lines name it. */
  title: string
  targetDir: string | undefined
}

export interface FailedTest extends FailedProcess {
  package: string
  kind: UnitKind
  name: string
  intent: 'test' | 'bench'
  /** Whether the other tests go on after it. */
  noFailFast: boolean
  /** Whether it has a `main` of its own in place of rustc's harness. */
  ownHarness: boolean
  /** The arguments that select its package, where the line needs any. */
  packageArgs: string[]
  /** The flag that selects it within its package. */
  targetArgs: string[]
}
