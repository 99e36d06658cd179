/** Looks for packages by words, along the search path and in a registry. */
import { TpkgError, withHint } from '../base/errors'
import { runCargo, type Cargo } from '../cargo/client'
import { replacingDirectory } from '../cargo/vendored'
import type { Context } from '../inputs/context'
import { readToml, tableAt, textOf } from '../inputs/toml'
import { join } from '../os/path'
import { mainCrates } from '../packages/crates'
import type { Located } from '../packages/located'
import type { Project } from '../plan/project'
import { MANIFEST } from '../workspace/shape'
import { compareVersions } from '../workspace/versions'

export interface SearchHit {
  /** As `add` and `install` take it. */
  id: string
  version: string
  description: string | null
  /** The workspace that has it; `null` for the registry. */
  workspace: string | null
}

/** Every word must be in a package's ID or description, in any case. */
function matching(words: string[]): (hit: SearchHit) => boolean {
  return ({ id, description }) =>
    words.every((word) =>
      `${id.replace(/^crate:/, '')} ${description ?? ''}`.toLowerCase().includes(word.toLowerCase()),
    )
}

export async function searchLocally(project: Project, words: string[]): Promise<SearchHit[]> {
  const { locator } = project
  const hits: SearchHit[] = []
  for (const workspace of locator.searchOrder()) {
    const sources = locator.below(workspace, '').filter(({ id }) => id !== '')
    for (const pkg of sources) hits.push({ id: pkg.id, ...(await describe(project, pkg)), workspace })
    for (const { id, version, library } of locator.installedIn(workspace))
      if (library && !hits.some((it) => it.id === id && it.version === version))
        hits.push({ id, version, description: null, workspace })
  }
  return hits.filter(matching(words))
}

async function describe(
  { session, sources, locator }: Project,
  pkg: Located,
): Promise<Pick<SearchHit, 'version' | 'description'>> {
  if (pkg.kind === 'cargo') return (await manifestIn(session, pkg.dir)) ?? { version: '', description: null }
  const [lead] = mainCrates(session.reader, pkg)
  return {
    version: await locator.versionOf(pkg),
    description: (lead && sources.file(lead.source)?.scan.about.description) ?? null,
  }
}

/** A manifest that is broken is for a build to report. */
async function manifestIn(
  context: Context,
  dir: string,
): Promise<{ name: string; version: string; description: string | null } | undefined> {
  const table = tableAt(await readToml(context, join(dir, MANIFEST)).catch(() => undefined), 'package')
  const [name, version = '', description = null] = [table.name, table.version, table.description].map(textOf)
  return name === undefined ? undefined : { name, version, description }
}

export async function searchRegistry(
  cargo: Cargo,
  words: string[],
  limit: number,
  registry: string | undefined,
): Promise<SearchHit[]> {
  const dir = replacingDirectory(cargo, registry ?? 'crates-io')
  if (dir !== undefined) return (await cratesIn(cargo.session, dir)).filter(matching(words)).slice(0, limit)
  if (cargo.network.offline) return []
  // Cargo refuses to guess between a registry and the one that replaces it.
  const replacement = textOf(cargo.config.get('source', 'crates-io', 'replace-with'))
  const name =
    registry ?? (replacement && cargo.config.get('registries', replacement, 'index') ? replacement : undefined)
  // No flag of Cargo's can follow `--`, so a word that begins with a dash loses that.
  const args = [
    'search',
    `--limit=${limit}`,
    ...(name ? [`--registry=${name}`] : []),
    ...words.map((it) => it.replace(/^-+/, '')),
  ]
  const text = await runCargo(cargo, 'the registry', args, 'downloads', 'search').catch((error: unknown) => {
    throw error instanceof TpkgError ? withHint(error, 'with --offline, only the search path is looked at') : error
  })
  return text
    .split('\n')
    .filter((line) => line.trim() !== '' && !line.startsWith('... and '))
    .map((line) => {
      const [, crate, version = '', description = null] = /^([\w-]+) = "([^"]*)"\s*(?:# (.*))?/s.exec(line) ?? []
      if (!crate) throw new TpkgError('cargo-failed', 'cannot read what `cargo search` says', { details: [line] })
      return { id: `crate:${crate}`, version, description: description?.trim() || null, workspace: null }
    })
}

/** The newest version of each crate in a directory source. */
async function cratesIn(context: Context, dir: string): Promise<SearchHit[]> {
  const hits = new Map<string, SearchHit>()
  for (const entry of context.reader.list(dir)) {
    const { name, version = '', description = null } = (await manifestIn(context, join(dir, entry.name))) ?? {}
    if (name && compareVersions(version, hits.get(name)?.version ?? '0.0.0-0') > 0)
      hits.set(name, { id: `crate:${name}`, version, description, workspace: null })
  }
  return [...hits.values()]
}
