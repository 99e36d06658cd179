/** The messages of `cargo build --message-format json`, which editors read. */
import type { UnitReport } from '../../base/events'
import { join, systemForm } from '../../os/path'
import { programAmong } from '../../unit/file-names'
import { isProgram, type CompileUnit, type Unit } from '../../unit/unit'
import type { ScriptOutput } from '../script/directives'

type CargoMessage = Record<string, unknown>

function about({ pkg, kind, name, crateName, crateTypes, source, edition, cargoTarget }: CompileUnit): CargoMessage {
  const target = {
    kind: kind === 'lib' ? crateTypes : [kind === 'script' ? 'custom-build' : kind],
    crate_types: crateTypes,
    name: kind === 'lib' ? crateName : name,
    edition,
    doc: kind === 'lib' || kind === 'bin',
    doctest: kind === 'lib',
    test: ['lib', 'bin', 'test'].includes(kind),
    ...cargoTarget,
    src_path: systemForm(cargoTarget?.src_path ?? source),
    bench: undefined,
    harness: undefined,
  }
  return { package_id: pkg.spec, manifest_path: systemForm(join(pkg.dir, 'Cargo.toml')), target }
}

export function cargoDiagnostic(
  unit: CompileUnit,
  line: string,
  rendered: string,
  rename: (file: string) => string,
): CargoMessage {
  const message: unknown = JSON.parse(line, (key, value: unknown) => {
    if (typeof value !== 'string') return value
    if (key === 'rendered') return rendered
    return key === 'file_name' ? rename(value) : value
  })
  return { reason: 'compiler-message', ...about(unit), message }
}

export function cargoArtifact(unit: CompileUnit, { outputs, status }: UnitReport): CargoMessage {
  const setting = (name: string): string | undefined =>
    unit.codegen.find((flag) => flag.startsWith(`-C${name}=`))?.split('=')[1]
  const optLevel = setting('opt-level') ?? '0'
  const debuginfo = setting('debuginfo') ?? '0'
  const assertions = setting('debug-assertions') ?? (optLevel === '0' ? 'on' : 'off')
  const profile = {
    opt_level: optLevel,
    debuginfo: /^\d$/.test(debuginfo) ? Number(debuginfo) : debuginfo,
    debug_assertions: assertions === 'on',
    overflow_checks: (setting('overflow-checks') ?? assertions) === 'on',
    test: unit.harness !== undefined,
  }
  const filenames = outputs.map(systemForm)
  const executable = (isProgram(unit) && unit.kind !== 'script' && programAmong(filenames)) || null
  return {
    reason: 'compiler-artifact',
    ...about(unit),
    profile,
    features: unit.features,
    filenames,
    executable,
    fresh: status === 'fresh',
  }
}

export function cargoScriptRun(
  { pkg }: Unit,
  { libraries, searchPaths, cfgs, env, outDir }: ScriptOutput,
  /** Replaces the `OUT_DIR`s in a text by those that tools are to use. */
  placed: (text: string) => string,
): CargoMessage {
  return {
    reason: 'build-script-executed',
    package_id: pkg.spec,
    linked_libs: libraries,
    linked_paths: searchPaths.map(placed),
    cfgs,
    env: Object.entries(env).map(([name, value]) => [name, placed(value)]),
    out_dir: systemForm(placed(outDir)),
  }
}
