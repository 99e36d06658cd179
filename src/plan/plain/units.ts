/** Turns one crate of a plain package, whose imports are resolved, into a unit. */
import { TpkgError } from '../../base/errors'
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import type { Mode } from '../../cargo/graph'
import { crateNameOf } from '../../cargo/model'
import { profileFlags, type Profile, type Profiles } from '../../cargo/profiles'
import { ABOUT } from '../../cargo/raw-metadata'
import { shipped } from '../../files/shipped'
import { join, relative } from '../../os/path'
import { plainCrateName } from '../../packages/catalog'
import { hasOwnMain, type Crate } from '../../packages/crates'
import type { FileScan } from '../../packages/file-scan'
import { keyOf, type Located } from '../../packages/located'
import type { Installed } from '../../packages/locator'
import type { CrateScan } from '../../packages/modules'
import { withDispatch } from '../../packages/script-main'
import { cfgOption } from '../../toolchain/cfg'
import type { Platform } from '../../toolchain/platform'
import { programSuffix } from '../../toolchain/platform'
import {
  prerequisites,
  type CompileUnit,
  type Dependency,
  type PackageInfo,
  type PrebuiltUnit,
  type ScriptUnit,
} from '../../unit/unit'
import { shortName } from '../../workspace/records'
import { semverOf } from '../../workspace/versions'
import { buildWorkspace, type PlanContext } from '../context'
import { benchEnvironment, packageEnvironment, scriptEnvironment } from '../environment'
import { linkLabel, placement } from '../identity'

/** How a crate is to be compiled. */
export interface CompileMode {
  mode: Mode
  onHost: boolean
  unwind: boolean
}

export interface PlainCrate extends CompileMode {
  pkg: Located
  info: PackageInfo
  crate: Crate
  scan: CrateScan
  /** The package's, unless the crate states its own. */
  edition: string
  about: FileScan['about']
  /** The programs that it may start, if it is a test. */
  programs: string[]
  script: ScriptUnit | undefined
  missing: CompileUnit['missing']
}

export const FOR_SCRIPTS: CompileMode = { mode: 'build', onHost: true, unwind: true }

export class PlainUnits {
  constructor(
    private readonly context: PlanContext,
    private readonly profiles: Profiles,
  ) {}

  platform({ onHost }: Pick<CompileMode, 'onHost'>): Platform {
    return this.context.platforms[onHost ? 'host' : 'target']
  }

  profile(
    { id, version, local }: Pick<PackageInfo, 'id' | 'version' | 'local'>,
    { onHost, unwind }: CompileMode,
  ): Profile {
    const profile = this.profiles.of({ name: id, version, member: local, local, forHost: onHost, unwind })
    return profile.debuginfo === '0' ? { ...profile, strip: profile.strip ?? 'debuginfo' } : profile
  }

  /** The `--cfg` of the command line, if they are meant for this package. */
  cfgsFor(pkg: Located): string[] {
    return this.context.named.has(keyOf(pkg)) ? (this.context.project.options.cfg ?? []) : []
  }

  crate(node: PlainCrate, deps: Dependency[]): CompileUnit {
    const { project, units, platforms } = this.context
    const { pkg, info, crate, scan, mode, onHost } = node
    const crateTypes = crate.kind === 'lib' ? unique(scan.crateTypes.length > 0 ? scan.crateTypes : ['lib']) : ['bin']
    const crateName = crate.kind === 'lib' ? crate.name : plainCrateName(crate.name).replace(/^\d/, '_$&')
    const tested = mode === 'test' || mode === 'check-test'

    const profile = this.profile(info, node)
    const named = this.context.named.has(keyOf(pkg))
    const script = crate.kind === 'script' ? project.sources.file(crate.source) : undefined
    const dispatching = script && withDispatch(script.text, script.scan)
    const rewrites = { ...scan.rewrites }
    if (dispatching) rewrites[crate.source] = dispatching
    const dynamic = crateTypes.some((type) => type === 'proc-macro' || type === 'dylib')
    const isBelow = tested && (crate.kind === 'lib' || crate.kind === 'bin' || crate.asInCargo)
    const name = isBelow
      ? join('deps', `${crate.name}-${crate.kind}`)
      : join(crate.kind === 'example' ? 'examples' : '', crate.name)
    const place = placement(buildWorkspace(project, pkg), platforms.target.triple, pkg.id, name, !named)
    const shown =
      (mode === 'build' || mode === 'test') && crate.kind !== 'script' && (!onHost || crateTypes.includes('proc-macro'))
    const env = {
      ...this.environment(info, node.about),
      CARGO_CRATE_NAME: crateName,
      ...(crate.kind === 'bench' ? benchEnvironment(project.session, crateName) : {}),
    } as Record<string, string>
    if (crate.kind === 'bin' || crate.kind === 'example') env.CARGO_BIN_NAME = crate.name
    const programsDir = project.runDir.packageDir({ pkg: info, platform: this.platform(node) })
    for (const program of node.programs)
      env[`CARGO_BIN_EXE_${program}`] = join(programsDir, program + programSuffix(this.platform(node)))
    if (crate.asInCargo && (crate.kind === 'test' || crate.kind === 'bench'))
      env.CARGO_TARGET_TMPDIR = join(place.dir, 'tmp')

    return units.add<CompileUnit>({
      type: 'compile',
      pkg: info,
      kind: crate.kind,
      name: crate.name,
      crateName,
      source: crate.source,
      crateTypes,
      platform: this.platform(node),
      onHost,
      named,
      deps,
      features: [],
      edition: node.edition,
      script: node.script,
      missing: node.missing,
      emit: mode === 'doctest' ? 'doctest' : mode.startsWith('check') ? 'metadata' : 'link',
      harness: tested ? (hasOwnMain(crate, scan) ? 'own' : 'libtest') : undefined,
      flags: [...this.cfgsFor(pkg).map((cfg) => `--cfg=${cfg}`), ...(info.local ? [] : ['--cap-lints=allow'])],
      codegen: [
        ...(dynamic ? ['-Cprefer-dynamic'] : []),
        ...profileFlags(profile),
        ...ltoFlags(onHost ? 'false' : profile.lto, tested ? ['bin'] : crateTypes, deps),
      ],
      incremental: profile.incremental,
      takesNativeLibraries:
        crate.kind === 'lib' ||
        !deps.some(({ unit, name: imported }) => imported && unit.pkg.identity === info.identity),
      rewrites: Object.keys(rewrites).length > 0 ? rewrites : undefined,
      env,
      place: shown ? place : undefined,
      manifest: pkg.file ? undefined : standInManifest(info, deps),
    })
  }

  scriptRun(pkg: Located, program: CompileUnit, compileMode: CompileMode): ScriptUnit {
    const { units, cargo } = this.context
    const { pkg: info, named } = program
    const cfgs = this.cfgsFor(pkg).flatMap((cfg) => cfgOption(cfg) ?? [])
    const platform = this.platform(compileMode)
    const told = scriptEnvironment(platform, cargo.toolchain.host, this.profile(info, compileMode), [], cfgs)
    return units.add<ScriptUnit>({
      type: 'script',
      kind: 'script-run',
      name: 'pkg',
      pkg: info,
      program,
      platform,
      named,
      onHost: compileMode.onHost,
      features: [],
      deps: [],
      layout: 'flat',
      env: { ...this.environment(info), ...told, TPKG_CFGS: cfgs.join('\x1f') },
    })
  }

  /** The crate that package scripts import as `tpkg`. */
  runtime(): CompileUnit {
    const dir = shipped('runtime')
    const location = {
      anchor: dir,
      label: linkLabel('tpkg'),
      local: false,
      origin: { type: 'local', path: dir },
      source: 'tpkg',
    } as const
    return this.context.units.add<CompileUnit>({
      type: 'compile',
      kind: 'lib',
      name: 'tpkg',
      crateName: 'tpkg',
      crateTypes: ['lib'],
      edition: '2021',
      emit: 'link',
      pkg: this.context.units.package('tpkg', '0.1', dir, location),
      source: join(dir, 'src', 'lib.rs'),
      platform: this.platform(FOR_SCRIPTS),
      onHost: true,
      named: false,
      incremental: false,
      takesNativeLibraries: false,
      features: [],
      deps: [],
      env: {},
      flags: ['--cap-lints=allow'],
      codegen: ['-Cembed-bitcode=no'],
    })
  }

  installed({ workspace, record }: Installed, compileMode: CompileMode, place: string): PrebuiltUnit {
    const { units, cargo } = this.context
    const { id, version, origin, library } = record
    if (library?.compiler !== cargo.toolchain.version) {
      throw new TpkgError(
        'import-not-found',
        `the installed \`${id}\` was compiled by ${library?.compiler}, and this is ${cargo.toolchain.version}`,
        {
          details: [`--> ${place}`],
          hint: `install \`${origin.type === 'git' ? origin.id : id}\` again`,
        },
      )
    }
    const file = join(workspace, library.file)
    const pkg = units.package(id, version, file, {
      anchor: workspace,
      label: '.',
      local: false,
      origin,
      source: relative(workspace, file),
    })
    return units.add<PrebuiltUnit>({
      type: 'prebuilt',
      kind: 'lib',
      name: library.crate,
      crateName: library.crate,
      pkg,
      file,
      named: false,
      platform: this.platform(compileMode),
      onHost: compileMode.onHost,
      features: [],
      deps: [],
      env: {},
      needs: library.needs.map((path) => join(workspace, path)),
    })
  }

  private environment(
    info: PackageInfo,
    { description = '', license = '' }: FileScan['about'] = {},
  ): Record<string, string> {
    return packageEnvironment(
      info,
      { authors: '', ...Object.fromEntries(ABOUT.map((key) => [key, ''])), description, license },
      false,
    )
  }
}

/** A library keeps its object code beside its bitcode, since it may be installed and linked in another way. */
function ltoFlags(lto: string, crateTypes: string[], deps: Dependency[]): string[] {
  if (lto === 'false' || lto === 'off') return [...(lto === 'off' ? ['-Clto=off'] : []), '-Cembed-bitcode=no']
  if (!crateTypes.every((type) => ['bin', 'staticlib', 'cdylib'].includes(type))) return []
  // An installed library may have no bitcode.
  const below = dependenciesFirst(
    deps.map(({ unit }) => unit),
    prerequisites,
  )
  return below.some(({ type }) => type === 'prebuilt') ? [] : [lto === 'true' ? '-Clto' : `-Clto=${lto}`]
}

/** What a macro that looks its own crate up in `Cargo.toml` needs to find there. */
function standInManifest({ id, version }: PackageInfo, deps: Dependency[]): string {
  const entries = deps.flatMap(({ name, unit: { pkg } }) => {
    const own = shortName(pkg.id)
    if (name === undefined || pkg.id === id) return []
    return crateNameOf(own) === name
      ? `${JSON.stringify(own)} = "*"`
      : `${name} = { package = ${JSON.stringify(own)}, version = "*" }`
  })
  const header = [
    '[package]',
    `name = ${JSON.stringify(plainCrateName(id))}`,
    `version = "${semverOf(version)}"`,
    '[lib]',
    'path = "lib.rs"',
    '[workspace]',
  ]
  return [...header, '[dependencies]', ...entries, ''].join('\n')
}
