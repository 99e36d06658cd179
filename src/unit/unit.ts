/** A unit is one run of rustc or of a script, as plain data. Nothing here says which kind of package it came from. */
import type { UnitKind, UnitName } from '../base/events'
import { dependenciesFirst } from '../base/order'
import type { CargoTarget } from '../cargo/model'
import type { Platform } from '../toolchain/platform'
import type { BuildLayout } from '../workspace/build-layout'
import type { Origin } from '../workspace/records'

export interface PackageInfo {
  id: string
  version: string
  origin: Origin
  /** Distinguishes the package from every other in the build, and is the same in every checkout. */
  identity: string
  dir: string
  /** The directory in which rustc runs. The package's files are recorded relative to it. */
  anchor: string
  /** What compiled code calls the anchor: `.`, or a link below the project. */
  label: string
  /** For a local package, the root of its project, from which the label opens. */
  home?: string
  /** Whether the user can edit the package, so that its warnings are shown and it may be compiled incrementally. */
  local: boolean
  /** Whether the package is one file, so that the rest of its directory does not belong to it. */
  single?: boolean
  /** It is a member of the Cargo workspace that is being built. */
  member?: boolean
  /** Its ID in Cargo's messages. */
  spec: string
  /** The name of its registry, or failing that the URL, unless that is the default one. */
  registry?: string
}

export interface Dependency {
  unit: Unit
  /** The name under which it is imported. Without one, it only has to be built first. */
  name?: string
}

interface Common {
  /** Sixteen hex digits that identify the unit, whatever its content or location. They become `-C metadata`. */
  id: string
  pkg: PackageInfo
  kind: UnitKind
  name: string
  platform: Platform
  /** Whether it runs on the machine that builds. */
  onHost: boolean
  features: string[]
  deps: Dependency[]
  /** Variables that it is given, which are part of its key. */
  env: Record<string, string>
  /** Whether the command line named its package. */
  named: boolean
}

/** `doc` and `doctest` are never compiled as units: they describe a crate to rustdoc. */
export type Emit = 'link' | 'metadata' | 'obj' | 'asm' | 'llvm-bc' | 'llvm-ir' | 'parse' | 'pretty' | 'doc' | 'doctest'

export interface CompileUnit extends Common {
  type: 'compile'
  crateName: string
  source: string
  edition: string
  crateTypes: string[]
  emit: Emit
  /** Set if it is compiled as a test: with rustc's harness, or with its own `main`. */
  harness?: 'libtest' | 'own'
  /** Flags that rustdoc takes too: cfgs and lints. */
  flags: string[]
  codegen: string[]
  incremental: boolean
  /** The run of its package's script. */
  script?: ScriptUnit
  /** Whether the native libraries that the script names are linked into this crate. */
  takesNativeLibraries: boolean
  /** The arguments for Clippy, if that takes rustc's place. */
  clippy?: string[]
  /** Whether rustc is to name the dependencies that it does not use. */
  listsUnusedExterns?: boolean
  /** For the check of a library, its twin: the same library as a build compiles it. The twin's metadata can replace the check. */
  built?: CompileUnit
  /** How `cargo metadata` describes it. */
  cargoTarget?: CargoTarget
  /** The text to compile in place of a file, by its path. */
  rewrites?: Record<string, string>
  /** For a plain package, the `Cargo.toml` to show to a macro that fails without one. */
  manifest?: string
  /** For a name that no package answers to, the error to give if rustc cannot resolve it either. */
  missing?: Map<string, () => Error>
  place?: Placement
}

export interface ScriptUnit extends Common {
  type: 'script'
  /** Absent if Cargo's configuration gives the script's `lines` instead. */
  program?: CompileUnit
  lines?: string[]
  /** How the directories above its `OUT_DIR` are arranged. */
  layout: BuildLayout
  /** Which directives Cargo allows this script. A plain package's script has no limits. */
  limits?: ScriptLimits
  /** The package's `links` key. Dependents' scripts get this one's metadata as `DEP_<links>_*`. */
  links?: string
}

export interface ScriptLimits {
  /** The kinds of target and types of library that its package may have, and `bin=NAME` for each program. */
  linkScopes: string[]
  /** Whether its package's `rust-version` knows `cargo::`. */
  doubleColon: boolean
  /** Whether unstable features are allowed in its crate anyway. */
  bootstrap: boolean
}

/** An installed library, used as it is. */
export interface PrebuiltUnit extends Common {
  type: 'prebuilt'
  crateName: string
  file: string
  needs: string[]
}

export type Unit = CompileUnit | ScriptUnit | PrebuiltUnit

/** Where a unit's outputs are shown to the user. */
export interface Placement {
  workspace: string
  dir: string
  /** A program's file name, less its extension. */
  name: string
  /** Set for a mere dependency, whose workspace may be read-only without failing the build. */
  optional: boolean
  /** The package has features, and a test may look up those that it was built with. */
  listsFeatures?: boolean
}

/** The run of a crate's script, or the program of a script's run. */
export function ownPrerequisite(unit: Unit): Unit | undefined {
  return unit.type === 'script' ? unit.program : unit.type === 'compile' ? unit.script : undefined
}

export function prerequisites(unit: Unit): Unit[] {
  const own = ownPrerequisite(unit)
  return [...unit.deps.map((dep) => dep.unit), ...(own ? [own] : [])]
}

export function nameOf({ pkg, kind, name }: Unit): UnitName {
  return { package: pkg.id, version: pkg.version, kind, name }
}

/** Whether compiling it runs the linker, and so needs all of its dependencies' code and not just their metadata. */
export function links(unit: CompileUnit): boolean {
  return unit.emit === 'link' && !isRustLibrary(unit)
}

/** Whether its dependencies' metadata is enough to compile it. */
export function startsEarly(unit: Unit): boolean {
  return (
    unit.type === 'compile' &&
    (unit.emit === 'metadata' || unit.emit === 'doc' || (unit.emit === 'link' && isRustLibrary(unit)))
  )
}

export function isRustLibrary({ harness, crateTypes }: CompileUnit): boolean {
  return !harness && crateTypes.every((type) => type === 'lib' || type === 'rlib')
}

export function isProgram({ emit, harness, crateTypes }: CompileUnit): boolean {
  return emit === 'link' && (harness !== undefined || crateTypes.includes('bin'))
}

export function isMacro(unit: Unit): boolean {
  if (unit.type === 'prebuilt') return !unit.file.endsWith('.rlib')
  return unit.type === 'compile' && !unit.harness && unit.crateTypes.includes('proc-macro')
}

export function isDylib(unit: Unit): boolean {
  return unit.type === 'compile' && unit.emit === 'link' && !unit.harness && unit.crateTypes.includes('dylib')
}

/** The crates that a unit is linked from, with itself last. */
export function linkedCrates(unit: Unit): CompileUnit[] {
  const imports = (it: Unit): Unit[] =>
    it.deps.flatMap((dep) => (dep.name !== undefined && !isMacro(dep.unit) ? dep.unit : []))
  return dependenciesFirst([unit], imports).filter((it) => it.type === 'compile')
}
