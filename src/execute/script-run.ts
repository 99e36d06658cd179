/** One run of a script, with its `OUT_DIR` in the cache or in the checkout. */
import { readlinkSync } from 'node:fs'
import { isAbsolute, join } from 'node:path'
import { outputLines, TpkgError } from '../system/errors'
import { makeDir, randomName, walk } from '../system/files'
import { shortHash } from '../system/hash'
import { withLock } from '../system/lock'
import { isWithin } from '../system/paths'
import { describeExit, runProcess, type Exit } from '../system/process'
import type { Job } from '../workcache/job'
import type { Output } from '../workcache/results'
import type { Roots } from '../workcache/roots'
import { SHELF_DIRS } from '../workcache/trim'
import { probesSystem, watchAfterFailure } from './floor'
import { portableText, tieToHeldPaths } from './portability'
import { removeProbeLeftovers } from './probes'
import type { Materials, Turn, Workshop } from './product'
import { checkoutOutDir, outDirIn, scriptCommand } from './script-command'
import { ScriptInputs } from './script-inputs'
import { directiveLines, namesPath, parseScriptOutput, type ScriptOutput } from './script-output'
import type { ScriptUnit } from './unit'

/** What is stored beside a script's files. */
export interface ScriptRecord {
  /** Its directives, with roots taken out. */
  lines: string[]
  /** Stands for all that it left in `OUT_DIR`. */
  contents: string
  /** The shelf that its files belong on. Without one, they are in the checkout. */
  shelf?: string
}

export class ScriptRun {
  constructor(
    private readonly shop: Workshop,
    private readonly unit: ScriptUnit,
    private readonly materials: Materials,
    private readonly turn: Turn,
    private readonly roots: Roots,
    private readonly job: Job,
  ) {}

  run(): Promise<ScriptRecord> {
    const { shop, unit, materials, job } = this
    shop.checkoutState.unbind(unit)
    const programInputs = materials.own?.outcome?.inputs ?? []
    if (programInputs.some(({ kind, name }) => kind === 'root' && name === 'root')) job.tie('root')
    return unit.pkg.local ? this.inCheckout() : this.inCache()
  }

  private inCheckout(): Promise<ScriptRecord> {
    const { shop, unit, job } = this
    const { cache, observer, signal } = shop.session
    const outDir = checkoutOutDir(shop, unit)
    return withLock(join(cache.dir, 'locks', `out-${shortHash(outDir)}`), signal, async () => {
      shop.checkoutState.create()
      const { lines } = await this.execute(makeDir(outDir))
      job.exists(outDir, true)
      const contents = [...walk(outDir)].map(({ name, stats }) => {
        const path = join(outDir, name)
        if (!stats.isFile()) return [name, stats.isSymbolicLink() && readlinkSync(path)]
        job.file(path, true)
        return [name, observer.digest(path)]
      })
      return { lines: this.portable(lines), contents: shortHash(contents) }
    })
  }

  private async inCache(): Promise<ScriptRecord> {
    const { shop, unit, roots, job } = this
    const { shelves } = shop.session.cache
    const trial = `${SHELF_DIRS.out}/${randomName()}`
    const dir = shelves.claim(trial)
    try {
      const { lines, output } = await this.execute(makeDir(outDirIn(dir, unit, unit.id)))
      const outputs = await job.outputTree(dir)
      const pinned = this.holdsOwnPath(dir, outputs)
      if (pinned) job.tie('cache')
      if (probesSystem(output, outputs, roots)) shop.checkoutState.bind(unit, job)
      // Named by its content, the directory is the same for every run, in any checkout, that writes the same files.
      const shelf = pinned ? trial : `${SHELF_DIRS.out}/${shortHash(outputs)}`
      const home = await shelves.exclusively(shelf, () =>
        Promise.resolve(shelves.find(shelf) ?? shelves.seal(shelf, dir)),
      )
      if (!pinned) shelves.drop(trial)
      return { shelf, contents: shelf, lines: this.portable(lines.map((line) => line.replaceAll(dir, () => home))) }
    } catch (error) {
      shelves.drop(trial)
      throw error
    }
  }

  private async execute(outDir: string): Promise<{ lines: string[]; output: ScriptOutput }> {
    const { shop, unit, materials, turn, roots, job } = this
    const command = scriptCommand(shop, unit, materials, outDir)
    const inputs = await ScriptInputs.open(shop, unit, roots, job)
    const { env, descriptors } = turn.start(job.reason)
    const exit = await runProcess(shop.session, { ...command, env: { ...command.env, ...env } }, { descriptors })
    turn.stop(exit.code !== 0)
    const lines = directiveLines(exit.stdout)
    const output = parseScriptOutput(lines, outDir)
    if (exit.code !== 0 || output.errors.length > 0) {
      await watchAfterFailure(shop, unit, job)
      throw failure(unit, exit, output)
    }
    inputs.record(output)
    removeProbeLeftovers(output)
    return { lines, output }
  }

  /** Only a directive that takes a path is sure to mean one. Other text that holds a root is kept as it was printed. */
  private portable(lines: string[]): string[] {
    const { unit, roots, job } = this
    return lines.map((line) => {
      const text = namesPath(line) ? roots.encode(line) : portableText(line, roots, unit.pkg)
      for (const root of roots.mentionedIn(text)) job.tie(root)
      return text
    })
  }

  /** Ties the result to the roots that its files name. If they name their own directory, that must stay where it is. */
  private holdsOwnPath(dir: string, outputs: Output[]): boolean {
    const { unit, roots, job } = this
    // C code whose debug info names another checkout would show a debugger the wrong sources. Fetched ones do not vary.
    const search = { suspects: Object.keys(roots.dirs), strict: unit.pkg.local ? ['root', 'package'] : [], other: dir }
    const held = outputs.map((output) => {
      if (output.type === 'link' && isAbsolute(output.target)) job.tie('root')
      if (output.type !== 'file') return output.type === 'link' && isWithin(output.target, dir)
      return tieToHeldPaths(job, roots, { path: join(dir, output.name), size: output.size }, search)
    })
    return held.includes(true)
  }
}

function failure({ pkg }: ScriptUnit, exit: Exit, { errors }: ScriptOutput): TpkgError {
  const how = exit.code === 0 ? 'reported an error' : `failed with ${describeExit(exit)}`
  return new TpkgError('script-failed', `the script of \`${pkg.id}\` ${pkg.version} ${how}`, {
    details: [...errors, ...section('stdout', exit.stdout), ...section('stderr', exit.stderr)],
  })
}

function section(name: string, text: string): string[] {
  return text.trim() === '' ? [] : [`--- ${name}`, ...outputLines(text)]
}
