/** `tpkg-tools.toml`. Users keep this file across releases: see docs/formats.md before changing it. */
import { isFlag, isText, isTexts, listOf, optional, shaped } from '../base/shapes'
import { compareText, savedLike } from '../base/text'
import { ancestors, displayPath } from '../files/paths'
import { throughLinks, writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { formatToml, parseVersioned, type Table } from '../inputs/toml'
import { join } from '../os/path'
import { pinsIn, sortedPins, type Pins } from '../packages/lock'
import { findWorkspaces, ownProjectDir } from '../workspace/search-path'

const TOOLS_FILE = 'tpkg-tools.toml'
const FORMAT = 1
const HEADER = '# Written by `tpkg tool`. Commit it; `tpkg tool update` moves it.\n'

export interface ToolChoices {
  /** The member of a Cargo workspace, where the ID leaves a choice. */
  package?: string
  features?: string[]
  noDefaultFeatures?: boolean
}

export interface Tool extends ToolChoices {
  /** As it was typed, with any version that was asked for. */
  id: string
  version: string
  programs: string[]
  /** Its own source, and its dependencies if it has no lock. */
  pins: Pins
}

export interface ToolsFile {
  path: string
  tools: Tool[]
}

type Stored = Omit<Tool, 'pins' | 'noDefaultFeatures'> & { 'default-features'?: boolean } & Table

const isStored = listOf(
  shaped<Stored>({
    id: isText,
    version: isText,
    programs: isTexts,
    package: optional(isText),
    features: optional(isTexts),
    'default-features': optional(isFlag),
  }),
)

/** The nearest file at or above the current directory, or else an empty one at the project's top. */
export async function readTools(context: Context): Promise<ToolsFile> {
  const { reader, cwd } = context
  const path = ancestors(cwd)
    .map((dir) => join(dir, TOOLS_FILE))
    .find((it) => reader.isFile(it))
  if (path === undefined)
    return { path: join(await ownProjectDir(context, await findWorkspaces(context)), TOOLS_FILE), tools: [] }
  const hint = 'restore it from version control, or delete it and add the tools again'
  const { table, damaged } = await parseVersioned(reader.text(path) ?? '', displayPath(context, path), FORMAT, hint)
  const { tool: stored = [] } = table
  if (!isStored(stored)) throw damaged('a `tool` entry lacks a field, or has a bad one')
  const tools = stored.map((entry): Tool => {
    const { id, version, programs, package: member, features } = entry
    const noDefaultFeatures = entry['default-features'] === false || undefined
    const pins = pinsIn(entry, damaged)
    if (Object.keys(sortedPins(pins)).length === 0) throw damaged(`\`${id}\` has no pin`)
    return { id, version, programs, package: member, features, noDefaultFeatures, pins }
  })
  return { path, tools }
}

export async function writeTools({ reader }: Context, { path, tools }: ToolsFile): Promise<void> {
  const stored = tools
    .toSorted((a, b) => compareText(a.programs.join(), b.programs.join()))
    .map(({ id, version, programs, package: member, features, noDefaultFeatures, pins }) => ({
      id,
      package: member,
      version,
      programs,
      features: features?.length ? features : undefined,
      'default-features': noDefaultFeatures ? false : undefined,
      ...sortedPins(pins),
    }))
  const text = HEADER + (await formatToml({ format: FORMAT, tool: stored.length > 0 ? stored : undefined }))
  writeAtomically(throughLinks(path), savedLike(reader.text(path), text), true)
}
