// Describes tpkg's units and Cargo's unit graph in the same words, so that they can be compared.
import { spawnSync } from 'node:child_process'
import { dependenciesFirst } from '../../src/base/order'
import { runBuild } from '../../src/pipeline/build'
import { operate, withCache } from '../../src/pipeline/session'
import { prerequisites } from '../../src/unit/unit'

const line = (name, platform, features, settings, deps) =>
  `${name} for ${platform ?? 'host'} [${features}] {${settings}} <- ${[...new Set(deps)].sort().join(', ')}`

export function cargoUnits(cwd: string, env, args: string[]) {
  const { units, stderr } = cargoPlan(cwd, env, args)
  if (!units) throw new Error(`cargo ${args.join(' ')}\n${stderr}`)
  return units
}

/** Cargo's units, unless it refuses the line, and what it said. */
export function cargoPlan(cwd: string, env, args: string[]): { units?: string[]; stderr: string } {
  const options = {
    cwd,
    env: { ...env, RUSTC_BOOTSTRAP: '1' },
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 1 << 28,
  } as const
  const { status, stdout, stderr, error } = spawnSync(
    env.CARGO ?? 'cargo',
    [...args, '--unit-graph', '-Zunstable-options'],
    options,
  )
  if (error) throw error
  if (status !== 0) return { stderr }
  const { units } = JSON.parse(stdout)
  const nameOf = ({ pkg_id, target, mode, profile }) => {
    const [, dir, named, version] = /([^/#?]*)(?:\?[^#]*)?#(?:(.*)@)?(.*)$/.exec(pkg_id)!
    const kind =
      ['bin', 'test', 'bench', 'example'].find((it) => it === target.kind[0]) ??
      (target.kind[0] === 'custom-build' ? 'script' : 'lib')
    const how = mode === 'run-custom-build' ? 'run' : mode.replace('check', profile.test ? 'check-test' : 'check')
    return `${named ?? dir}@${version} ${kind} ${kind === 'script' ? 'build' : target.name} ${how}`
  }
  const describe = (unit) => {
    const { opt_level, debuginfo, debug_assertions, overflow_checks, panic, codegen_units, strip } = unit.profile
    const stripped = Object.values(strip)[0] as any
    const settings =
      unit.mode === 'run-custom-build'
        ? [opt_level, Boolean(debuginfo)]
        : [opt_level, debuginfo ?? 0, debug_assertions, overflow_checks, panic, codegen_units, stripped.Named]
    const deps = unit.dependencies.map(({ index, extern_crate_name }) => {
      const name = nameOf(units[index])
      return / lib /.test(name) ? `${extern_crate_name}=${name}` : name
    })
    return line(nameOf(unit), unit.platform, unit.features, settings, deps)
  }
  return { units: [...new Set<string>(units.map(describe))].sort(), stderr }
}

export async function tpkgUnits(cwd: string, env, intent, options = {}, onEvent?) {
  const request = { intent, planOnly: true, silent: true }
  const plan = (context) =>
    withCache(context, {}, (session) => runBuild(session, options, request, (build) => build.targets))
  const { value } = await operate(plan, { cwd, env, onEvent })
  const nameOf = ({ pkg, kind, name, type, emit, harness }: any) => {
    const how =
      type === 'script' ? 'run' : emit === 'doctest' ? emit : emit === 'metadata' ? 'check' : harness ? 'test' : 'build'
    return `${pkg.id}@${pkg.version} ${kind.replace('-run', '')} ${name} ${how}`
  }
  const describe = (unit) => {
    const flag = (name) => unit.codegen.find((it) => it.startsWith(`-C${name}=`))?.split('=')[1]
    const compiled = () => {
      const level = flag('opt-level') ?? '0'
      const assertions = (flag('debug-assertions') ?? (level === '0' ? 'on' : 'off')) === 'on'
      const overflow = flag('overflow-checks') ? flag('overflow-checks') === 'on' : assertions
      return [
        level,
        flag('debuginfo') ?? 0,
        assertions,
        overflow,
        flag('panic') ?? 'unwind',
        flag('codegen-units'),
        flag('strip'),
      ]
    }
    const settings = unit.type === 'script' ? [unit.env.OPT_LEVEL, unit.env.DEBUG] : compiled()
    const own = prerequisites(unit).slice(unit.deps.length).map(nameOf)
    const deps = unit.deps.map((dep) => (dep.name ? `${dep.name}=${nameOf(dep.unit)}` : nameOf(dep.unit)))
    return line(nameOf(unit), unit.platform.target, unit.features, settings, [...deps, ...own])
  }
  return [
    ...new Set(
      dependenciesFirst<any>(
        value.map(({ unit }) => unit),
        prerequisites,
      ).map(describe),
    ),
  ].sort()
}

/** Under `check`, what a script or macro needs has the debug info that a build gives it, so that the two share it. */
export function withoutHostDebuginfo(lines: string[]) {
  const masked = (line: string) => line.replace(/\{([^,]*),[^,}]*/, '{$1').replace(/,\w*\} <-/, '} <-')
  return [...new Set(lines.map((line) => (/ (build|run) for /.test(line.split('<-')[0]) ? masked(line) : line)))].sort()
}

/** The command line's flags as the API's options. */
export function optionsOf(flags: string[]) {
  const options = {}
  for (const flag of flags) {
    const [name, value] = flag.slice(2).split('=')
    const key = name.replace(/-(\w)/g, (_, letter) => letter.toUpperCase())
    options[key] =
      value === undefined ? true : ['target', 'profile'].includes(key) ? value : [...(options[key] ?? []), value]
  }
  return options
}
