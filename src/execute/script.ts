/** Runs a package's script, unless the workcache has what it printed and wrote. */
import { isAbsolute, join, resolve } from 'node:path'
import { outputLines, TpkgError } from '../system/errors'
import { makeDir, randomName } from '../system/files'
import { sha256, shortHash } from '../system/hash'
import { isWithin } from '../system/paths'
import { describeExit, runProcess, type Command } from '../system/process'
import type { Job } from '../workcache/job'
import { restoreTree } from '../workcache/restore'
import type { Output } from '../workcache/results'
import { Roots } from '../workcache/roots'
import { SHELF_DIRS } from '../workcache/trim'
import { runWork } from '../workcache/work'
import { libraryPathEnvironment } from './arguments'
import { plainMessage } from './diagnostics'
import { watchAfterFailure } from './discover'
import { declaredVariables, rootsOf, tieToHeldPaths } from './portability'
import { removeProbeLeftovers } from './probes'
import { allReady, type Materials, type Product, type Turn, type Workshop } from './product'
import { declaredInputs, ScriptWatch } from './script-inputs'
import { directiveLines, parseScriptOutput, searchDir, type ScriptOutput } from './script-output'
import type { ScriptUnit } from './unit'

/** What is stored beside the files: the directives with roots taken out, and the shelf that the files belong on. */
interface Printed {
  lines: string[]
  shelf: string
}

export async function runScript(shop: Workshop, unit: ScriptUnit, materials: Materials, turn: Turn): Promise<Product> {
  const { session } = shop
  const roots = rootsOf(shop, unit)
  const env = { ...unit.env, ...dependencyVariables(materials) }
  const work = {
    roots,
    force: turn.force,
    slots: turn.slots,
    admit: turn.admit,
    shared: true,
    declared: { ...(await declaredInputs(shop, unit, materials, roots)), ...declaredVariables(env, roots) },
    env: (name: string) => env[name] ?? shop.ambient[name] ?? session.observer.env(name),
  }
  const outcome = await runWork(session, work, (job) => run(shop, unit, materials, turn, roots, job))
  const { lines, shelf } = outcome.value
  if (!/^out\/[0-9a-f]{16}$/.test(shelf))
    throw new TpkgError('script-failed', `the stored result of \`${unit.pkg.id}\`'s script is malformed`)

  const { shelves } = session.cache
  const script = parseScriptOutput(
    lines.map((line) => roots.decode(line)),
    outDirIn(shelves.use(shelf), unit),
  )
  if (unit.pkg.local) for (const text of script.warnings) turn.message(warning(unit, text))
  const restored = outcome.ready.then(() => shelves.provide(shelf, (dir) => restoreTree(session, outcome, dir)))
  const ready = allReady([restored, ...materials.deps.map(([, dep]) => dep.ready)])
  const effective = lines.filter((line) => !/^cargo::?(rerun-if-|warning=)/.test(line))
  return {
    outcome,
    script,
    ready,
    files: [],
    searchPaths: [],
    nativeLibraries: [],
    reachesMacro: false,
    digest: sha256([shelf, ...effective].join('\n')),
    runtimePaths: script.searchPaths.map(searchDir).filter((dir) => isWithin(dir, session.cache.dir)),
  }
}

function warning({ pkg }: ScriptUnit, text: string): string {
  return plainMessage(`warning: ${pkg.id}@${pkg.version}: ${text}`, 'warning').line
}

/** Some scripts look at the directories above `OUT_DIR`, so those are as Cargo has them. */
function outDirIn(shelf: string, { pkg, id, env, platform }: ScriptUnit): string {
  const profile = join(shelf, 'target', platform.target ? platform.triple : '', env.PROFILE ?? 'debug')
  return join(profile, 'build', `${pkg.id.replaceAll('/', '-')}-${id}`, 'out')
}

function dependencyVariables({ deps }: Materials): Record<string, string> {
  const entries = deps.flatMap(([{ unit }, product]) =>
    ((product as Product).script?.metadata ?? []).map(([key, value]) => {
      const name = `DEP_${unit.type === 'script' ? unit.links : ''}_${key}`
      return [name.toUpperCase().replaceAll('-', '_'), value]
    }),
  )
  return Object.fromEntries(entries) as Record<string, string>
}

/** How to start a script, with `outDir` as its `OUT_DIR`. */
export function scriptCommand(shop: Workshop, unit: ScriptUnit, materials: Materials, outDir: string): Command {
  const { toolchain, depsDir, wrapper } = shop
  const env = {
    ...shop.ambient,
    ...libraryPathEnvironment(shop, [depsDir, ...(materials.own?.runtimePaths ?? []), unit.program.platform.libDir]),
    RUSTC: toolchain.rustc,
    RUSTDOC: join(toolchain.sysroot, 'bin', 'rustdoc'),
    RUSTC_WRAPPER: wrapper,
    RUSTFLAGS: undefined,
    TPKG_DO: undefined,
    TPKG_DIRECTIVES: undefined,
    NUM_JOBS: String(shop.jobs),
    OUT_DIR: outDir,
    ...unit.env,
    ...dependencyVariables(materials),
  }
  return {
    program: materials.own?.files.find(({ file }) => file.executable)?.path ?? '',
    args: [],
    cwd: unit.pkg.dir,
    env,
  }
}

async function run(
  shop: Workshop,
  unit: ScriptUnit,
  materials: Materials,
  turn: Turn,
  roots: Roots,
  job: Job,
): Promise<Printed> {
  const { session } = shop
  const { shelves } = session.cache
  const trial = `${SHELF_DIRS.out}/${randomName()}`
  const dir = shelves.claim(trial)
  try {
    const command = scriptCommand(shop, unit, materials, makeDir(outDirIn(dir, unit)))
    const watch = new ScriptWatch(session, unit, roots, job)
    const shared = turn.start(job.reason)
    const exit = await runProcess(
      session,
      { ...command, env: { ...command.env, ...shared.env } },
      { descriptors: shared.descriptors },
    )
    turn.stop(exit.code !== 0)
    const lines = directiveLines(exit.stdout)
    const output = parseScriptOutput(lines, outDirIn(dir, unit))
    if (exit.code !== 0 || output.errors.length > 0) {
      watchAfterFailure(shop, unit, job)
      const said = [...output.errors, ...section('stdout', exit.stdout), ...section('stderr', exit.stderr)]
      const how = exit.code === 0 ? 'reported an error' : `failed with ${describeExit(exit)}`
      throw new TpkgError('script-failed', `the script of \`${unit.pkg.id}\` ${unit.pkg.version} ${how}`, {
        details: said,
      })
    }
    watch.finish(output, dir, materials.own?.outcome?.inputs ?? [])

    removeProbeLeftovers(output)
    const outputs = await job.outputTree(dir)
    const pinned = holdsOwnPath(job, unit, roots, dir, outputs)
    if (pinned) job.tie('cache')
    job.local ||= probesSystem(output, outputs, roots)
    // Named by its content, the directory is the same for every run, in any checkout, that writes the same files.
    const shelf = pinned ? trial : `${SHELF_DIRS.out}/${shortHash(outputs)}`
    const home = await shelves.exclusively(shelf, () =>
      Promise.resolve(shelves.find(shelf) ?? shelves.seal(shelf, dir)),
    )
    if (!pinned) shelves.drop(trial)
    const [from, to] = [new Roots({ out: dir }), new Roots({ out: home })]
    return { shelf, lines: lines.map((line) => roots.encode(to.decode(from.encode(line)))) }
  } catch (error) {
    shelves.drop(trial)
    throw error
  }
}

function section(name: string, text: string): string[] {
  return text.trim() === '' ? [] : [`--- ${name}`, ...outputLines(text)]
}

/** Ties the result to the roots that its files name. If they name their own directory, that must stay where it is. */
function holdsOwnPath(job: Job, unit: ScriptUnit, roots: Roots, dir: string, outputs: Output[]): boolean {
  // C code whose debug info names another checkout would show a debugger the wrong sources. Fetched ones do not vary.
  const search = { suspects: Object.keys(roots.dirs), strict: unit.pkg.local ? ['root', 'package'] : [], other: dir }
  const held = outputs.map((output) => {
    if (output.type === 'link' && isAbsolute(output.target)) job.tie('root')
    if (output.type !== 'file') return output.type === 'link' && isWithin(output.target, dir)
    return tieToHeldPaths(job, roots, { path: join(dir, output.name), size: output.size }, search)
  })
  return held.includes(true)
}

/** Whether it found something on this machine, such as a library through pkg-config, that another may not have. */
function probesSystem(output: ScriptOutput, outputs: Output[], roots: Roots): boolean {
  const paths = [
    ...output.searchPaths.map(searchDir),
    ...output.metadata.map(([, value]) => value),
    ...Object.values(output.env),
  ]
  const builtOne = outputs.some(({ name }) => /\.(a|so|lib)$/.test(name))
  const asked = output.watchedVariables.some((name) => name.includes('PKG_CONFIG'))
  return paths.some((path) => isAbsolute(path) && isAbsolute(roots.name(resolve(path)))) || (asked && !builtOne)
}
