/** The arguments and variables that rustc and rustdoc get for a unit. */
import { unique } from '../../base/text'
import { isWithin } from '../../files/paths'
import { homeDir } from '../../inputs/lookup'
import { os } from '../../os'
import type { Env } from '../../os/operating-system'
import { basename, delimiter, join, relative, systemForm } from '../../os/path'
import { isApple, isElf, type Platform } from '../../toolchain/platform'
import { sharedLibraryName } from '../../unit/file-names'
import { isProgram, isRustLibrary, links, type CompileUnit } from '../../unit/unit'
import type { Artifacts, BuildContext, DependencyOutputs } from '../artifacts'
import type { ScriptOutput } from '../script/directives'

const EMITS: Partial<Record<CompileUnit['emit'], string>> = {
  parse: '-Zparse-crate-root-only',
  pretty: '-Zunpretty=normal',
}

/** Variables that change what rustc or the linker does without showing in dep-info. */
const COMPILER_VARIABLES = ['RUSTC_BOOTSTRAP', 'RUST_TARGET_PATH', 'MACOSX_DEPLOYMENT_TARGET', 'CLIPPY_CONF_DIR']
const LINKER_VARIABLES = ['LIBRARY_PATH', 'LD_RUN_PATH', 'SDKROOT']

export function toolVariables({ session }: BuildContext, withLinker: boolean): Env {
  const names = [...COMPILER_VARIABLES, ...(withLinker ? LINKER_VARIABLES : [])]
  return Object.fromEntries(names.map((name) => [name, session.reader.env(name)]))
}

/** The crate's root file, as seen from `anchor`: its package's own, or the mirror of that. */
export function sourceArgument({ pkg, source }: CompileUnit, anchor = pkg.anchor): string {
  // A manifest may give a full path, as trybuild's do, and rustc's messages then have to show that.
  if (!isWithin(source, pkg.anchor)) return systemForm(source)
  const path = relative(pkg.anchor, source)
  // Only an absolute path is remapped to the package's label.
  if (pkg.label !== '.') return systemForm(join(anchor, path))
  return systemForm(/^[-@]/.test(path) ? `./${path}` : path)
}

export function isCfgArgument(arg: string): boolean {
  return /^(--(check-)?cfg|\w+=")/.test(arg)
}

/** What rustc and rustdoc both need to understand the crate. */
export function crateArguments(unit: CompileUnit, { own }: DependencyOutputs, inherited: Artifacts): string[] {
  const { platform } = unit
  const script = own?.script
  return [
    ...['--crate-name', unit.crateName, `--edition=${unit.edition}`],
    ...(platform.target ? [`--target=${platform.target}`] : []),
    ...unit.flags,
    ...(script?.cfgs ?? []).map((cfg) => `--cfg=${cfg}`),
    ...(script?.checkCfgs ?? []).map((cfg) => `--check-cfg=${cfg}`),
    // A library that a script has built must win over the system's copy, whichever crate names that directory.
    ...unique([...inherited.builtPaths, ...inherited.searchPaths]).map((path) => `-L${path}`),
    ...(unit.crateTypes.includes('proc-macro') ? ['--extern', 'proc_macro'] : []),
  ]
}

/** Every argument that is part of the key, apart from the source. */
export function keyedArguments(
  unit: CompileUnit,
  dependencyOutputs: DependencyOutputs,
  inherited: Artifacts,
): string[] {
  const { platform, emit, harness } = unit
  const script = dependencyOutputs.own?.script
  const outputs = emit === 'link' && isRustLibrary(unit) ? 'metadata,link' : emit
  return [
    ...crateArguments(unit, dependencyOutputs, inherited),
    ...(harness === 'libtest'
      ? ['--test']
      : harness
        ? ['--cfg=test']
        : unit.crateTypes.map((type) => `--crate-type=${type}`)),
    EMITS[emit] ?? `--emit=dep-info,${outputs}`,
    ...unit.codegen.map((flag) => (isApple(platform) ? packedDebugInfo(flag) : flag)),
    ...(unit.takesNativeLibraries ? (script?.libraries ?? []).map((library) => `-l${library}`) : []),
    ...(links(unit) ? linkerArguments(unit, script, inherited) : []),
    ...platform.rustflags,
  ]
}

/** Splits tpkg's own options from their values, as Cargo does. Wrappers look for `--target` or `-C` as a word of its own. */
export function spelledAsCargo({ platform }: CompileUnit, args: string[]): string[] {
  return args.flatMap((arg) => {
    const [, long, short, value = ''] = /^(?:(--crate-type|--target)=|(-C))(.+)/s.exec(arg) ?? []
    const option = long ?? short
    return option === undefined || platform.rustflags.includes(arg) ? arg : [option, value]
  })
}

/** The flags that ask rustc for its extra JSON reports. They come after the user's flags, which must not override them. */
export function reportArguments({ listsUnusedExterns }: CompileUnit): string[] {
  const unused = listsUnusedExterns ? ['--json=unused-externs-silent', '--force-warn=unused_crate_dependencies'] : []
  return ['--json=future-incompat', ...unused]
}

export function linkerArguments(
  unit: CompileUnit,
  script: ScriptOutput | undefined,
  { cdylibArgs }: Artifacts,
): string[] {
  const { linker, linkFlags } = unit.platform
  const scopes = ['all', ...(isProgram(unit) ? [unit.kind, `${unit.kind}=${unit.name}`] : unit.crateTypes)]
  const fromBelow = Object.entries(cdylibArgs).flatMap(([id, args]) => (id === unit.script?.id ? [] : args))
  const given = [
    ...(script?.linkArgs ?? []).flatMap(({ scope, arg }) => (scopes.includes(scope) ? arg : [])),
    ...(scopes.includes('cdylib') ? fromBelow : []),
  ]
  const args = [...given, ...installNameArguments(unit, given), ...runPathArguments(unit)]
  return [...(linker ? [`-Clinker=${linker}`] : []), ...args.map((arg) => `-Clink-arg=${arg}`), ...linkFlags]
}

/**
 * The program that rustc links with, given these arguments. A flavour that needs no C compiler is its linker's name. For MSVC
 * there is none unless one is named, since rustc finds that in the SDK.
 */
export function linkerIn(args: string[], { triple }: Platform): string[] {
  const last = (option: string): string | undefined =>
    args.map((arg) => new RegExp(`^(?:-C\\s*|--codegen=)?${option}=(.*)`).exec(arg)?.[1]).findLast(Boolean)
  const flavour = last('linker-flavor') ?? (triple.endsWith('-msvc') ? 'msvc' : 'gcc')
  const linker = last('linker') ?? (flavour.endsWith('cc') ? 'cc' : flavour)
  return linker === 'msvc' ? [] : [linker]
}

/** The run path for `rpath = true`. rustc's own points into tpkg's private directories, and this to where libraries are placed. */
export function runPathArguments({ codegen, platform }: CompileUnit): string[] {
  if (!codegen.includes('-Crpath') || !(isElf(platform) || isApple(platform))) return []
  const origin = isApple(platform) ? '@loader_path' : '$ORIGIN'
  const dirs = [...['', '/deps', '/..', '/../deps'].map((rest) => origin + rest), platform.libDir]
  return dirs.flatMap((dir) => ['-Xlinker', '-rpath', '-Xlinker', dir])
}

/** Sets a shared library's install name on macOS. The default would be the private directory where it was linked. */
function installNameArguments(unit: CompileUnit, given: string[]): string[] {
  const { platform, harness, crateTypes, crateName, id } = unit
  const isShared = !harness && crateTypes.some((type) => ['dylib', 'cdylib', 'proc-macro'].includes(type))
  if (!isApple(platform) || !isShared || [...given, ...platform.rustflags].some((arg) => arg.includes('install_name')))
    return []
  return [`-Wl,-install_name,@rpath/${sharedLibraryName(unit, `lib${crateName}-${id}.dylib`)}`]
}

/** Packs debug info into a `.dSYM`. Unpacked, it stays in object files at private paths that do not outlive the build. */
function packedDebugInfo(flag: string): string {
  return flag === '-Csplit-debuginfo=unpacked' ? '-Csplit-debuginfo=packed' : flag
}

export function externArguments({ depsDir }: Pick<BuildContext, 'depsDir'>, { deps }: DependencyOutputs): string[] {
  const externs = deps.flatMap(([{ name }, { library }]) =>
    name && library ? ['--extern', `${name}=${join(depsDir, basename(library))}`] : [],
  )
  return ['-L', `dependency=${depsDir}`, ...externs]
}

/** The variables that a crate is compiled with, and that its programs and tests are run with. */
export function crateEnvironment(unit: CompileUnit, script: ScriptOutput | undefined): Record<string, string> {
  return script ? { ...unit.env, OUT_DIR: script.outDir, ...script.env } : unit.env
}

/**
 * Lets a process load the shared libraries in `dirs`. rustup adds its toolchain's `lib` for all that Cargo starts. Any
 * other compiler may share that directory with libraries that would hide the user's.
 */
export function libraryPathEnvironment(
  { session, toolchain }: Pick<BuildContext, 'session' | 'toolchain'>,
  dirs: string[],
  { variable, defaults } = os.libraryPath,
): Env {
  const inherited = session.reader.env(variable)
  // An empty entry would mean the current directory, and the variable has no way to name one whose path holds the delimiter.
  const all = [
    ...dirs.filter((dir) => !dir.includes(delimiter)),
    toolchain.env.RUSTUP_TOOLCHAIN && join(toolchain.sysroot, os.sharedLibraryDir),
    ...(inherited ? [inherited] : defaults(() => homeDir(session))),
  ].filter(Boolean)
  return { [variable]: all.join(delimiter) }
}
