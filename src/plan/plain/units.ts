/** Turns one crate of a plain package, whose imports are resolved, into a unit. */
import { join, relative } from 'node:path'
import type { Mode } from '../../cargo/graph'
import { profileFlags, type Profile, type Profiles } from '../../cargo/profiles'
import type { CompileUnit, Dependency, PackageInfo, PrebuiltUnit, ScriptUnit } from '../../unit/unit'
import { plainCrateName } from '../../packages/catalog'
import type { Crate } from '../../packages/crates'
import { keyOf, type Located } from '../../packages/located'
import type { Installed } from '../../packages/locator'
import type { CrateScan } from '../../packages/modules'
import { withDispatch } from '../../packages/script-main'
import { TpkgError } from '../../system/errors'
import { shipped } from '../../system/paths'
import { unique } from '../../system/text'
import { cfgOption } from '../../toolchain/cfg'
import type { Platform } from '../../toolchain/platform'
import { benchEnvironment, packageEnvironment, scriptEnvironment } from '../environment'
import { buildWorkspace, type PlanContext } from '../context'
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
    const ownMain = (crate.kind === 'test' || crate.kind === 'bench') && scan.root.main !== undefined && !scan.hasTests
    const profile = this.profile(info, node)
    const named = this.context.named.has(keyOf(pkg))
    const script = crate.kind === 'script' ? project.sources.file(crate.source) : undefined
    const dispatching = script && withDispatch(script.text, script.scan)
    const rewrites = { ...scan.rewrites }
    if (dispatching) rewrites[crate.source] = dispatching
    const dynamic = crateTypes.some((type) => type === 'proc-macro' || type === 'dylib')
    const name =
      tested && (crate.kind === 'lib' || crate.kind === 'bin')
        ? join('deps', `${crate.name}-${crate.kind}`)
        : crate.name
    const shown =
      (mode === 'build' || mode === 'test') && crate.kind !== 'script' && (!onHost || crateTypes.includes('proc-macro'))
    const bench = crate.kind === 'bench' ? benchEnvironment(project.session, crateName) : {}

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
      edition: scan.edition,
      script: node.script,
      missing: node.missing,
      emit: mode === 'doctest' ? 'doctest' : mode.startsWith('check') ? 'metadata' : 'link',
      harness: tested ? (ownMain ? 'own' : 'libtest') : undefined,
      flags: [...this.cfgsFor(pkg).map((cfg) => `--cfg=${cfg}`), ...(info.local ? [] : ['--cap-lints=allow'])],
      codegen: [...(dynamic ? ['-Cprefer-dynamic'] : []), ...profileFlags(profile), '-Cembed-bitcode=no'],
      incremental: profile.incremental,
      takesNativeLibraries: crate.kind === 'lib' || !deps.some(({ unit }) => unit.pkg.identity === info.identity),
      rewrites: Object.keys(rewrites).length > 0 ? rewrites : undefined,
      env: { ...this.environment(info), CARGO_CRATE_NAME: crateName, ...bench },
      place: shown ? placement(buildWorkspace(project, pkg), platforms.target.triple, pkg.id, name, !named) : undefined,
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

  private environment(info: PackageInfo): Record<string, string> {
    return packageEnvironment(info, { authors: '', description: '' }, false)
  }
}
