/** Pins a tool, and builds it from its pins. No setting of the project's bears on it, so all projects share one result. */
import { TpkgError, withoutCredentials } from '../base/errors'
import { unique } from '../base/text'
import { cargoHome } from '../cargo/config'
import { platformFilter } from '../cargo/edges'
import { resolveImports } from '../cargo/imports'
import { CARGO_LOCK, type LockedCrate } from '../cargo/lock-file'
import { fetchLockedCrate } from '../cargo/registry'
import { dirname, join } from '../os/path'
import { parseId, type PackageId } from '../packages/id'
import type { Located } from '../packages/located'
import { Lock, noPins, type Pins } from '../packages/lock'
import { findRoots } from '../packages/roots'
import { runBuild } from '../pipeline/build'
import type { CompileOptions } from '../pipeline/options'
import type { Build, BuildRequest, BuildResult } from '../pipeline/request'
import { outlineOf } from '../plan/cargo/front-end'
import { leaveNothing, type Target } from '../plan/identity'
import type { Planner } from '../plan/planner'
import type { Project } from '../plan/project'
import { isUrl } from '../sources/archive'
import { isProgram } from '../unit/unit'
import type { Session } from '../workcache/cache'
import type { Tool, ToolChoices } from './file'

/** What a command may say about the building of a tool. */
export type ToolBuildOptions = Pick<CompileOptions, 'offline' | 'locked' | 'frozen' | 'jobs' | 'explain' | 'confine'>

type Source = Extract<PackageId, { form: 'git' | 'crate' | 'archive' }>

/** A bare name is a crate of the registry. */
export function sourceOf(text: string): Source {
  const id = parseId(text)
  if (id.form === 'name' && !id.id.includes('/')) return { form: 'crate', name: id.id, version: id.version }
  if (id.form === 'git' || id.form === 'crate' || (id.form === 'archive' && isUrl(id.location))) return id
  throw new TpkgError('usage', `\`${text}\` is no crate, repository or URL, so not every clone could get it`, {
    hint:
      id.form === 'name'
        ? `for a repository, write its host too, as in \`github.com/${id.id}\``
        : '`tpkg run` runs a package of your own',
  })
}

/** Resolves a tool as it is now. Only package scripts are run. */
export async function pinTool(
  session: Session,
  text: string,
  choices: ToolChoices,
  options: ToolBuildOptions,
): Promise<Tool> {
  const source = sourceOf(text)
  const id = source.form === 'crate' ? [`crate:${source.name}`, source.version ?? []].flat().join('#') : text
  if (withoutCredentials(id) !== id || (source.form === 'archive' && id.includes('?')))
    throw new TpkgError('usage', "a tool's ID is committed, so it may hold no password and no query")
  const pins = noPins()
  const locate = async (project: Project): Promise<Located[]> => {
    if (source.form !== 'crate') return [await fetchPinned(project, source, pins)]
    const roots = await findRoots(project, [id])
    for (const { id: name, version = '', registry = '', origin } of roots)
      pins.crate.push({
        name,
        version,
        source: registry,
        checksum: ('checksum' in origin && origin.checksum) || undefined,
      })
    return roots
  }
  const request = { locate, planOnly: true, silent: true }
  const { value } = await build(session, choices, options, request, async (planned) => {
    const { targets, roots, planner } = planned
    const [root] = roots as [Located]
    if (root.kind === 'cargo') pins.crate.push(...(await unlockedDependencies(planned, choices)))
    for (const { before, after } of root.kind === 'plain' ? planner.plain().locks : [])
      for (const kind of ['git', 'archive', 'crate'] as const)
        (pins[kind] as unknown[]).push(...after[kind].slice(before[kind].length))
    return {
      version: targets[0]?.unit.pkg.version ?? '',
      programs: unique(targets.map(({ unit }) => unit.name)).sort(),
    }
  })
  return { id, ...choices, ...value, pins }
}

/** The crates that a Cargo package with no lock would get now, on any platform. */
async function unlockedDependencies({ project, roots, targets }: Build, choices: ToolChoices): Promise<LockedCrate[]> {
  const outline = await outlineOf(project, roots[0] as Located)
  if (project.session.reader.isFile(join(outline.root, CARGO_LOCK))) return []
  const imports = Object.values(outline.packages)
    .filter(({ name }) => targets.some(({ unit }) => unit.pkg.id === name))
    .map(({ name, manifest_path, features }) => ({
      name,
      from: { path: dirname(manifest_path) },
      features: (choices.features ?? []).filter((it) => Object.hasOwn(features, it)),
      defaultFeatures: !choices.noDefaultFeatures,
      forHost: false,
    }))
  const filter = platformFilter(await project.platforms())
  return (await resolveImports(await project.cargo(), filter, `\`${roots[0]?.id}\``, imports, [])).locked
}

/** Builds a tool at its pins, or with `program` one of its programs. */
export function buildTool<T>(
  session: Session,
  tool: Tool,
  options: ToolBuildOptions & { program?: string },
  request: Pick<BuildRequest, 'commandRun' | 'planOnly'>,
  use: (build: Build) => Promise<T> | T,
): Promise<{ value: T; result: BuildResult }> {
  const locate = async (project: Project): Promise<Located[]> => {
    const source = sourceOf(tool.id)
    const pins = structuredClone(tool.pins)
    const root =
      source.form === 'crate' ? await fetchCrate(project, tool, source.name) : await fetchPinned(project, source, pins)
    if (JSON.stringify(pins) !== JSON.stringify(tool.pins)) throw notPinned(tool)
    return [{ ...root, pins }]
  }
  return build(session, tool, options, { ...request, locate, silent: true }, use)
}

function fetchPinned(
  { session, fetcher }: Project,
  source: Exclude<Source, { form: 'crate' }>,
  pins: Pins,
): Promise<Located> {
  const lock = Lock.of(session, pins)
  return source.form === 'git'
    ? fetcher.git(source, lock)
    : fetcher.archive(source.location, session.cwd, undefined, lock)
}

async function fetchCrate({ fetcher, cargo }: Project, tool: Tool, name: string): Promise<Located> {
  const crate = tool.pins.crate.find((it) => it.name === name && it.version === tool.version)
  if (!crate) throw notPinned(tool)
  return fetcher.ofCrate(await fetchLockedCrate(await cargo(), crate))
}

function notPinned({ id, programs }: Tool): TpkgError {
  return new TpkgError('locked', `the pin of the tool \`${id}\` is for another source or version`, {
    hint: `run \`tpkg tool update ${programs[0]}\``,
  })
}

function build<T>(
  session: Session,
  { package: member, features, noDefaultFeatures }: ToolChoices,
  { offline, locked, frozen, jobs, explain, confine, program }: ToolBuildOptions & { program?: string },
  request: Omit<BuildRequest, 'intent'>,
  use: (build: Build) => Promise<T> | T,
): Promise<{ value: T; result: BuildResult }> {
  const plan = async (planner: Planner, [root]: Located[]): Promise<Target[]> => {
    const targets = (await planner.targets()).filter(
      ({ unit }) => isProgram(unit) && unit.name === (program ?? unit.name),
    )
    if (targets.length === 0)
      throw new TpkgError('no-such-target', `\`${root?.id}\` has no program${program ? ` \`${program}\`` : ''}`, {
        hint: root?.kind === 'cargo' ? 'if it has one, that needs --features' : 'a program is a `main.rs`',
      })
    targets.forEach(leaveNothing)
    return targets
  }
  const chosen = { package: member === undefined ? undefined : [member], features, noDefaultFeatures }
  const options = {
    offline,
    locked,
    frozen,
    jobs,
    explain,
    confine,
    ...chosen,
    configFrom: cargoHome(session),
    isolated: true,
  }
  return runBuild(session, options, { ...request, intent: 'install', variation: ['tool', program], plan }, use)
}
