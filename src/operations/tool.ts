/** `tool add`, `run`, `list`, `update` and `remove`, for the tools that a project pins. */
import { TpkgError } from '../base/errors'
import { didYouMean, quoted } from '../base/text'
import { namedFeatures } from '../cargo/features'
import type { Context } from '../inputs/context'
import { sortedPins } from '../packages/lock'
import { launch, pathToStart, type LaunchOptions } from '../pipeline/launch'
import type { CommonOptions } from '../pipeline/options'
import { withCache, type OperationContext } from '../pipeline/session'
import type { Target } from '../plan/identity'
import { readTools, writeTools, type Tool, type ToolChoices } from '../tools/file'
import { buildTool, pinTool, sourceOf, type ToolBuildOptions } from '../tools/pinning'
import { shortName } from '../workspace/records'
import type { RunResult } from './run'

export interface PinnedTool {
  id: string
  version: string
  /** The commit, for a tool from a repository. */
  commit: string | null
  /** The names that `tool run` takes. */
  programs: string[]
}

export interface ToolsResult {
  file: string
  /** Those that were added, listed or removed. */
  tools: PinnedTool[]
}

export interface ToolAddOptions extends CommonOptions, ToolChoices, Pick<ToolBuildOptions, 'offline'> {
  /** Crates, repositories or the URLs of archives. A bare name is a crate. */
  packages?: string[]
}

export function toolAdd(context: Context, options: ToolAddOptions): Promise<ToolsResult> {
  const { packages = [], package: member, noDefaultFeatures, offline } = options
  if (packages.length === 0) throw new TpkgError('usage', 'name a crate or a repository')
  return withCache(context, options, async (session) => {
    const file = await readTools(session)
    const added: Tool[] = []
    for (const id of packages) {
      const tool = await pinTool(
        session,
        id,
        { package: member, features: namedFeatures(options), noDefaultFeatures },
        { offline },
      )
      const kept = file.tools.filter((it) => nameOf(it.id) !== nameOf(tool.id) || it.package !== member)
      file.tools = withTool(kept, tool)
      added.push(tool)
    }
    await writeTools(session, file)
    return { file: file.path, tools: added.map(described) }
  })
}

export interface ToolOptions extends CommonOptions {
  /** Each is the name of a program, or a tool's ID. */
  names?: string[]
}

export async function toolList(context: Context): Promise<ToolsResult> {
  const { path, tools } = await readTools(context)
  return { file: path, tools: tools.map(described) }
}

export async function toolRemove(context: Context, { names = [] }: ToolOptions): Promise<ToolsResult> {
  if (names.length === 0) throw new TpkgError('usage', 'name a tool', { hint: '`tpkg tool list` shows them' })
  const { path, tools } = await readTools(context)
  const named = names.map((name) => toolNamed(tools, name))
  await writeTools(context, { path, tools: tools.filter((it) => !named.includes(it)) })
  return { file: path, tools: named.map(described) }
}

export interface ToolUpdateResult {
  file: string
  changes: { from: PinnedTool; to: PinnedTool }[]
}

/** Without names, every tool moves. One keeps to the version or the tag that its ID asks for. */
export function toolUpdate(context: Context, { names = [] }: ToolOptions): Promise<ToolUpdateResult> {
  return withCache(context, {}, async (session) => {
    const file = await readTools(session)
    const changes: ToolUpdateResult['changes'] = []
    for (const old of new Set(names.length > 0 ? names.map((name) => toolNamed(file.tools, name)) : file.tools)) {
      const { id, package: member, features, noDefaultFeatures } = old
      const now = await pinTool(session, id, { package: member, features, noDefaultFeatures }, {})
      if (now.version === old.version && hasSamePins(old, now)) continue
      file.tools = withTool(
        file.tools.filter((it) => it !== old),
        now,
      )
      changes.push({ from: described(old), to: described(now) })
    }
    if (changes.length > 0) await writeTools(session, file)
    return { file: file.path, changes }
  })
}

export interface ToolRunOptions extends CommonOptions, LaunchOptions, ToolBuildOptions {
  /** The name of the program. */
  name?: string
}

export function toolRun(context: OperationContext, options: ToolRunOptions): Promise<RunResult> {
  const { name } = options
  if (name === undefined) throw new TpkgError('usage', 'name a tool', { hint: '`tpkg tool list` shows them' })
  return withCache(context, options, async (session) => {
    const tool = toolNamed((await readTools(session)).tools, name)
    const [program, another] = tool.programs.includes(name) ? [name] : tool.programs
    if (another)
      throw new TpkgError('ambiguous-package', `\`${name}\` has several programs: ${quoted(tool.programs)}`, {
        hint: 'name one',
      })
    const { value, result } = await buildTool(
      session,
      tool,
      { ...options, program },
      { commandRun: context.commandRun },
      (build) => pathToStart(build, (build.targets[0] as Target).unit),
    )
    // As for an installed program, no variable of the build is set.
    const command = { program: value, args: [], cwd: session.cwd, env: {} }
    return { ...result, ...(await launch(session, { command, loadsDependencies: false }, options)) }
  })
}

/** An ID without its version. */
function nameOf(id: string): string {
  const source = sourceOf(id)
  return source.form === 'crate' ? source.name : source.form === 'git' ? source.id : source.location
}

function toolNamed(tools: Tool[], name: string): Tool {
  const namesOf = ({ id }: Tool): string[] => [id, id.replace(/#.*/, ''), nameOf(id), shortName(nameOf(id))]
  const tool = tools.find(({ programs }) => programs.includes(name)) ?? tools.find((it) => namesOf(it).includes(name))
  if (tool) return tool
  const known = tools.flatMap(({ programs }) => programs)
  throw new TpkgError('package-not-found', `this project pins no tool \`${name}\``, {
    hint: didYouMean(name, known) + (known.length > 0 ? `It pins ${quoted(known)}` : '`tpkg tool add ID` pins one'),
  })
}

function withTool(tools: Tool[], tool: Tool): Tool[] {
  for (const { id, programs } of tools) {
    const shared = programs.find((it) => tool.programs.includes(it))
    if (shared)
      throw new TpkgError('file-conflict', `\`${tool.id}\` and \`${id}\` both have a program \`${shared}\``, {
        hint: `\`tpkg tool remove ${shared}\` takes the pinned one away`,
      })
  }
  return [...tools, tool]
}

function hasSamePins(a: Tool, b: Tool): boolean {
  return JSON.stringify(sortedPins(a.pins)) === JSON.stringify(sortedPins(b.pins))
}

function described({ id, version, programs, pins }: Tool): PinnedTool {
  const source = sourceOf(id)
  const own =
    source.form === 'git' &&
    pins.git.find((pin) => source.candidates.some((it) => it.id === pin.id) && pin.ref === source.version)
  return { id, version, commit: own ? own.commit : null, programs }
}
