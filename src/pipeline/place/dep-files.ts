/** The `.d` files by which make and other build tools learn which of the user's files went into an output. */
import { remembered } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import { CargoConfig } from '../../cargo/config'
import { rootsOf } from '../../execute/inputs/portability'
import { Scheduler } from '../../execute/schedule/scheduler'
import { ancestors, isWithin } from '../../files/paths'
import { textOf } from '../../inputs/toml'
import { basename, dirname, extname, join, relative, resolve, systemForm } from '../../os/path'
import type { Target } from '../../plan/identity'
import { isInDebugBundle, isWindowsCompanion } from '../../unit/file-names'
import { prerequisites, type CompileUnit, type Unit } from '../../unit/unit'
import { sourceFiles } from '../../workcache/inputs'
import { writeIfChanged } from '../../workcache/restore'
import { TargetDir } from '../../workspace/target-dir'
import { targetPathsOf } from './target-paths'

export async function writeDepFiles(
  scheduler: Scheduler,
  targetDir: TargetDir,
  config: CargoConfig,
  targets: Target[],
): Promise<void> {
  const { session } = scheduler.buildContext
  const base = textOf(config.get('build', 'dep-info-basedir'))
  const top = base === undefined ? undefined : resolve(session.cwd, base)
  const forMake = (path: string): string =>
    systemForm(top !== undefined && isWithin(path, top) ? relative(top, path) : path).replaceAll(' ', '\\ ')
  const known = new Map<Unit, Promise<string[]>>()
  for (const { unit } of targets.filter((target) => target.unit.place && !target.unit.emit.startsWith('doc'))) {
    const { files } = await scheduler.resultOf(unit)
    const names = files
      .map(({ file }) => file.name)
      .filter((name) => !name.endsWith('.rmeta') && !isInDebugBundle(name) && !isWindowsCompanion(name))
    const outputs = new Map(names.flatMap((name) => depFilesOf(unit, targetPathsOf(targetDir, unit, name))))
    const local = dependenciesFirst<Unit>([unit], prerequisites).filter(({ pkg }) => pkg.local)
    const lists = await Promise.all(local.map((it) => remembered(known, it, () => sourcesOf(scheduler, it))))
    const sources = unique(lists.flat()).sort().map(forMake).join(' ')
    for (const [path, output] of outputs) writeIfChanged(session, path, `${forMake(output)}: ${sources}\n`)
  }
}

/** Each `.d` file of an output, with the path that it describes. The inner one is named as rustc names it, after the crate. */
function depFilesOf(
  { id, crateName }: CompileUnit,
  { inner, shown }: ReturnType<typeof targetPathsOf>,
): [string, string][] {
  const own = join(dirname(inner), `${crateName}${basename(inner).includes(id) ? `-${id}` : ''}.d`)
  if (shown === undefined) return [[own, inner]]
  return [
    [own, inner],
    [`${shown.slice(0, shown.length - extname(shown).length)}.d`, shown],
  ]
}

/** The files of its package that went into a unit. */
async function sourcesOf(scheduler: Scheduler, unit: Unit): Promise<string[]> {
  const roots = rootsOf(scheduler.buildContext, unit)
  const { outcome, script } = await scheduler.resultOf(unit)
  const watched = script?.watchedPaths.map((path) => resolve(unit.pkg.dir, path)) ?? []
  const present = (outcome?.inputs ?? []).filter(({ value }) => value !== 'none')
  const read = sourceFiles(present, roots).map((path) => resolve(path))
  const named = new Set(watched)
  return [...watched, ...read.filter((path) => !ancestors(path).some((dir) => named.has(dir)))]
}
