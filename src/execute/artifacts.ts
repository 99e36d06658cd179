/** What finished units hand to the units that need them. */
import type { Executor } from '../base/events'
import { once } from '../base/memo'
import { unique } from '../base/text'
import { sha256 } from '../files/hash'
import type { Release } from '../files/lock'
import { isWithin } from '../files/paths'
import type { Env } from '../os/operating-system'
import type { NativeTools } from '../toolchain/native-tools'
import type { Toolchain } from '../toolchain/rustc'
import type { Tracer } from '../toolchain/tracer'
import { isMacro, ownPrerequisite, type Dependency, type Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import type { CopySource } from '../workcache/restore'
import type { FileOutput } from '../workcache/results'
import type { Outcome } from '../workcache/work'
import type { Sandbox } from './confine/sandbox'
import type { CheckoutState } from './inputs/checkout-state'
import { searchDir, type ScriptOutput } from './script/directives'
import type { OutDirs } from './script/out-dirs'
import type { SourceLinks } from './source-paths/links'

/** What a dependent needs of a unit: all its outputs, or just a library's metadata. */
export interface Artifacts {
  /** A digest of these files and of everything that they were built from. */
  digest: string
  /** The same, but with only the metadata of each library. */
  metadataDigest: string
  /** The file to import. */
  library?: string
  /** Settles when its files, and all that they need, can be read. */
  ready: Promise<unknown>
  /** The `-L` paths from the scripts of this unit and its dependencies. `nativeLibraries` are their `-l` names. */
  searchPaths: string[]
  /** Those of the search paths that lie in a script's own `OUT_DIR`. */
  builtPaths: string[]
  nativeLibraries: string[]
  /** By script ID, the linker arguments that those scripts give to any cdylib. */
  cdylibArgs: Record<string, string[]>
  /** The directories in which programs that link this unit look for shared libraries. */
  runtimePaths: string[]
  reachesMacro: boolean
  /** A digest of everything that the scripts of this unit and its dependencies watch. */
  watched: string
  /** Whether the unit is, or depends on, a script or macro that can read every variable at once. For another program, whether its own sources may. */
  readsAllVariables: boolean
  /** Whether the unit, or anything that it was built from, read a file that git ignores. */
  isConfidential: () => Promise<boolean>
}

export interface UnitResult extends Artifacts {
  /** Absent for an installed library. */
  outcome?: Outcome<unknown>
  files: CopySource[]
  script?: ScriptOutput
  /** What rustc printed on stdout. */
  stdout?: string
  /** Why the tracer did not see all that the unit read, if it did not. */
  unobserved?: string
}

/** What a unit is built from. */
export interface DependencyOutputs {
  deps: [Dependency, Artifacts][]
  /** The unit's own prerequisite: for a crate its script's run, and for a script's run its program. */
  own: UnitResult | undefined
}

/** What running a unit needs of the build as a whole. */
export interface BuildContext {
  session: Session
  toolchain: Toolchain
  /** Holds every compiled file under its own name, for as long as the build lasts. */
  depsDir: string
  /** Identifies this checkout. A unit is `fresh` if the checkout's last build used the same result. */
  checkout: string
  /** The directory that holds the user's sources. */
  projectDir: string
  sourceLinks: SourceLinks
  checkoutState: CheckoutState
  cargoHome: string
  /** Cargo's `[env]` table, less the entries that are paths into the project. */
  envTable: Record<string, string>
  outDirs: OutDirs
  /** A program that rustc is run through. */
  wrapper: string | undefined
  /** A second wrapper, run inside the first, for the members of a Cargo workspace. */
  workspaceWrapper: string | undefined
  rustdoc: () => string
  /** Variables that every process gets, which are not part of any key. */
  ambient: Env
  jobs: number
  /** Whether work is to be observed. Results made with and without that have different keys. */
  observing: boolean
  /** The tracer, which is built when it is first needed, or why there is none. */
  tracer: () => Promise<Tracer | string>
  systemValues: Map<string, string>
  /** The files that are in `depsDir` so far, by name. */
  linkedFiles: Map<string, FileOutput>
  /** Whether the unit's own files count as sources, so that a build can resume from its snapshot after they are edited. */
  tracksSources: (unit: Unit) => boolean
  nativeTools: NativeTools
  /** Whether any of its units may be confined. */
  isConfined: boolean
  sandboxOf: (unit: Unit, dependencyOutputs: DependencyOutputs) => Sandbox
}

/** What a local process is started with, so that it shares the jobserver. */
export interface JobserverAccess {
  env: Env
  descriptors: number[]
}

/** One unit's link to the scheduler: when it may start, and how it reports its progress. */
export interface JobSlot {
  force: string | undefined
  historyKeys: string[]
  /** Waits for the dependencies' outputs and for a job slot. The slot may be on the engine if `mayGoRemote` is set. */
  admit: (mayGoRemote?: boolean) => Promise<Release>
  /** Waits for a further local slot, for a process that runs beside the unit's own. */
  another: () => Promise<Release>
  executor: () => Executor
  /** Gives a slot on the engine up, and waits for a local one. */
  runHereInstead: (reason: string) => Promise<void>
  /** Announces the start, and returns what the process is started with. */
  start: (reason: string) => JobserverAccess
  /** Frees the job slot early, for a process that has written all its outputs and is only cleaning up. */
  free: () => void
  /** Reports that the process has ended, and frees the job slot unless it failed. */
  stop: (failed: boolean) => void
  /** Reports a line of rustc's JSON output. */
  message: (line: string) => void
}

/** The program among a unit's files. One for another kind of machine may not be marked executable. */
export function programFile({ files }: UnitResult): CopySource | undefined {
  return files.find(({ file }) => file.executable || file.name.endsWith('.exe')) ?? files[0]
}

export function readinessOf({ deps, own }: DependencyOutputs): Promise<unknown> {
  return Promise.all([own?.ready, ...deps.map(([, it]) => it.ready)])
}

/** Like `Promise.all`, but raises no unhandled rejection if nobody awaits it. */
export function allReady(parts: (Promise<unknown> | undefined)[]): Promise<unknown> {
  const ready = Promise.all(parts.map((part) => Promise.resolve(part)))
  ready.catch(() => undefined)
  return ready
}

export function including(result: UnitResult, others: Artifacts[]): UnitResult {
  const all = [result, ...others]
  return {
    ...result,
    digest: sha256(all.map(({ digest }) => digest).join()),
    ready: allReady(all.map(({ ready }) => ready)),
  }
}

function combined(digests: string[]): string {
  const distinct = unique(digests).filter(Boolean)
  return distinct.length > 1 ? sha256(distinct.join()) : (distinct[0] ?? '')
}

/** The part of `Artifacts` that comes from the unit itself, and not from its dependencies. */
export interface OwnArtifacts {
  digests: string[]
  /** A library's metadata. For anything else all its files count. */
  metadataDigest?: string
  library?: string
  ready?: Promise<void>
  readsAllVariables?: boolean
  isConfidential?: () => Promise<boolean>
}

/** Returns a lazy, memoised test for whether any of the parts is confidential. */
export function anyConfidential(parts: (Pick<OwnArtifacts, 'isConfidential'> | undefined)[]): () => Promise<boolean> {
  return once(async () => {
    for (const part of parts) if (await part?.isConfidential?.()) return true
    return false
  })
}

/** Combines a unit's own files with what it inherits. */
export function artifactsOf(unit: Unit, dependencyOutputs: DependencyOutputs, own: OwnArtifacts): Artifacts {
  const { deps, own: run } = dependencyOutputs
  const imported = deps.filter(([dep]) => dep.name !== undefined)
  // A macro is already linked, so its native libraries are not passed on to the crates that use it.
  const linked = imported.filter(([dep]) => !isMacro(dep.unit)).map(([, it]) => it)
  const script = run?.script
  const forCdylibs = script?.linkArgs.flatMap(({ scope, arg }) => (scope === 'cdylib' ? arg : [])) ?? []
  const ownCdylibArgs = forCdylibs.length > 0 ? [[ownPrerequisite(unit)?.id ?? '', forCdylibs] as const] : []
  const ready = allReady([own.ready, readinessOf(dependencyOutputs)])
  const digestOf = (files: string[], kind: 'digest' | 'metadataDigest'): string =>
    sha256([...files, ...imported.map(([, it]) => it[kind]), run?.script ? run.digest : ''].join())
  return {
    digest: digestOf(own.digests, 'digest'),
    metadataDigest: digestOf(own.metadataDigest === undefined ? own.digests : [own.metadataDigest], 'metadataDigest'),
    library: own.library,
    ready,
    searchPaths: unique([...(run?.script?.searchPaths ?? []), ...linked.flatMap((it) => it.searchPaths)]),
    builtPaths: unique([
      ...(script?.searchPaths.filter((path) => isWithin(searchDir(path), script.outDir)) ?? []),
      ...linked.flatMap((it) => it.builtPaths),
    ]),
    cdylibArgs: Object.fromEntries([...ownCdylibArgs, ...linked.flatMap((it) => Object.entries(it.cdylibArgs))]),
    nativeLibraries: unique([...(run?.script?.libraries ?? []), ...linked.flatMap((it) => it.nativeLibraries)]),
    runtimePaths: unique([...(run?.runtimePaths ?? []), ...imported.flatMap(([, it]) => it.runtimePaths)]),
    watched: combined([run?.watched ?? '', ...imported.map(([, it]) => it.watched)]),
    readsAllVariables: own.readsAllVariables === true || imported.some(([, it]) => it.readsAllVariables),
    isConfidential: anyConfidential([run, ...imported.map(([, it]) => it), own]),
    reachesMacro: imported.some(([dep, it]) => isMacro(dep.unit) || it.reachesMacro),
  }
}
