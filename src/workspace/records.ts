/** What is installed in a workspace. Users keep this file across releases: see docs/formats.md before changing it. */
import { TpkgError } from '../base/errors'
import { isFlag, isNumber, isText, isTexts, listOf, oneOf, optional, parseJson, shaped } from '../base/shapes'
import { compareText, withoutBom } from '../base/text'
import { displayPath, staysBelow } from '../files/paths'
import { writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { join } from '../os/path'
import { compareVersions } from './versions'

const FORMAT = 1

export type Origin =
  | { type: 'local'; path: string }
  | { type: 'git'; id: string; url: string; commit: string }
  | { type: 'archive'; location: string; checksum: string }
  | { type: 'crate'; checksum: string }

/** Paths are relative to the workspace. */
export interface InstallRecord {
  id: string
  version: string
  triple: string
  origin: Origin
  /** Every file that belongs to it, apart from the links to its programs. */
  files: string[]
  programs: { link: string; file: string }[]
  library?: InstalledLibrary
  /** The packages that it imports. */
  dependencies: { id: string; version: string }[]
  /** Whether its programs' bare names point at it: `chosen` by `prefer`, or `linked` by `install`. */
  preference: 'chosen' | 'linked' | 'none'
  /** Absent if it was installed in the usual way. */
  choices?: InstallChoices
  /** The packages that went into it, its own first. Absent if an earlier tpkg installed it, or it came only as a dependency. */
  ingredients?: Ingredient[]
}

export interface Ingredient {
  id: string
  version: string
  /** `installed` is a library that was compiled earlier, from packages that its record does not list. */
  origin: Origin['type'] | 'installed'
  /** Set for a Cargo package. */
  isCrate?: boolean
  /** Indexes into the same list. */
  dependencies: number[]
}

/** The options of an install that an upgrade repeats. */
export interface InstallChoices {
  features?: string[]
  allFeatures?: boolean
  noDefaultFeatures?: boolean
  bin?: string[]
  example?: string[]
  cfg?: string[]
  profile?: string
  registry?: string
}

const CHOICES = {
  features: optional(isTexts),
  allFeatures: optional(isFlag),
  noDefaultFeatures: optional(isFlag),
  bin: optional(isTexts),
  example: optional(isTexts),
  cfg: optional(isTexts),
  profile: optional(isText),
  registry: optional(isText),
}

/** The options among these that an upgrade must repeat, if there are any. */
export function choicesOf(options: InstallChoices): InstallChoices | undefined {
  const made = Object.entries(options).filter(([name, value]) => name in CHOICES && value !== undefined)
  return made.length > 0 ? Object.fromEntries(made) : undefined
}

export interface InstalledLibrary {
  crate: string
  file: string
  /** The first line of `rustc -vV`. No other compiler can read the file. */
  compiler: string
  /** Exact copies of all that it was compiled against, so that no later install can break it. */
  needs: string[]
}

export interface Records {
  packages: InstallRecord[]
  /** Files of a change that is under way or was interrupted. They are tpkg's own, though no package lists them. */
  pending: string[]
}

const isRecord = shaped<InstallRecord>({
  id: isText,
  version: isText,
  triple: isText,
  origin: shaped({ type: oneOf('local', 'git', 'archive', 'crate') }),
  files: isTexts,
  programs: listOf(shaped({ link: isText, file: isText })),
  library: optional(shaped({ crate: isText, file: isText, compiler: isText, needs: isTexts })),
  dependencies: listOf(shaped({ id: isText, version: isText })),
  preference: oneOf('chosen', 'linked', 'none'),
  choices: optional(shaped<InstallChoices>(CHOICES)),
  ingredients: optional(
    listOf(shaped({ id: isText, version: isText, origin: isText, dependencies: listOf(isNumber) })),
  ),
})
const isRecords = shaped<Records>({ packages: listOf(isRecord), pending: isTexts })

export function recordsDir(workspace: string): string {
  return join(workspace, '.tpkg')
}

function recordsFile(workspace: string): string {
  return join(recordsDir(workspace), 'installed.json')
}

export function readRecords(context: Context, workspace: string): Records {
  const path = recordsFile(workspace)
  const text = context.reader.looseText(path)
  if (text === undefined) return { packages: [], pending: [] }
  const shown = displayPath(context, path)
  const damaged = new TpkgError('invalid-file', `the install record \`${shown}\` is damaged`, {
    hint: 'restore it, or delete it and install again with --force',
  })
  const format = parseJson(withoutBom(text), shaped<{ format: number }>({ format: isNumber }))?.format ?? 0
  if (format > FORMAT)
    throw new TpkgError('invalid-file', `\`${shown}\` has format ${format}, from a newer tpkg`, {
      hint: 'upgrade tpkg',
    })
  const records = format === FORMAT ? parseJson(withoutBom(text), isRecords) : undefined
  if (!records || ![...records.pending, ...records.packages.flatMap(pathsOf)].every(staysBelow)) throw damaged
  return { packages: records.packages, pending: records.pending }
}

/** For searching: a workspace that cannot be read is passed over. */
export function installedIn(context: Context, workspace: string): InstallRecord[] {
  try {
    return readRecords(context, workspace).packages
  } catch (error) {
    if (error instanceof TpkgError) throw error
    return []
  }
}

export function writeRecords(workspace: string, { packages, pending }: Records): void {
  const sorted = packages.toSorted(
    (a, b) => compareText(a.id, b.id) || compareVersions(a.version, b.version) || compareText(a.triple, b.triple),
  )
  writeAtomically(
    recordsFile(workspace),
    `${JSON.stringify({ format: FORMAT, packages: sorted, pending }, null, 2)}\n`,
    true,
  )
}

/** Its files and the links that it may have. */
function pathsOf({ files, programs }: InstallRecord): string[] {
  return [...files, ...programs.map(({ link }) => link)]
}

export function isSameInstall(a: InstallRecord, b: InstallRecord): boolean {
  return a.id === b.id && a.version === b.version && a.triple === b.triple
}

/** The last component of an ID. */
export function shortName(id: string): string {
  return id.slice(id.lastIndexOf('/') + 1)
}

/** Whether `id` names this install: its own ID, or that of the repository that a Cargo package came from. */
export function answersTo({ id: own, origin }: InstallRecord, id: string): boolean {
  return id === own || (origin.type === 'git' && !own.includes('/') && [origin.id, `${origin.id}/${own}`].includes(id))
}
