/** Finds out whether installed programs have newer versions where they came from. */
import { TpkgError } from '../base/errors'
import { isSibling } from '../install/lookup'
import { revisionOf } from '../packages/located'
import { configDirFor } from '../packages/source-flags'
import { outlineOf } from '../plan/cargo/front-end'
import { openProject } from '../plan/project'
import type { Session } from '../workcache/cache'
import type { InstallRecord } from '../workspace/records'
import { compareVersions, highest } from '../workspace/versions'
import { findNamedIn } from './repository'

export interface Upgrade {
  record: InstallRecord
  /** The ID, and for a member of a Cargo workspace its name, with which it is installed again. */
  source: { packages: string[]; package?: string[] }
  from: string
  to: string
}

/** Of each package with programs, its highest version counts. Sources are fetched, and nothing is compiled. */
export async function findUpgrades(session: Session, records: InstallRecord[]): Promise<Upgrade[]> {
  const tools = records.filter(({ programs }) => programs.length > 0)
  const upgrades: Upgrade[] = []
  for (const record of tools.filter((it) => it === highest(tools.filter(isSibling(it)), ({ version }) => version))) {
    try {
      const upgrade = await upgradeOf(session, record)
      if (upgrade) upgrades.push(upgrade)
    } catch (error) {
      if (!(error instanceof TpkgError) || error.code === 'cancelled' || tools.length === 1) throw error
      session.emit({ type: 'warning', message: `cannot look for a newer \`${record.id}\`: ${error.message}` })
    }
  }
  return upgrades
}

async function upgradeOf(session: Session, record: InstallRecord): Promise<Upgrade | undefined> {
  const id = sourceId(record)
  const project = await openProject(session, {
    registry: record.choices?.registry,
    configFrom: configDirFor(session, id),
    // A plain package's ID says where it is in its repository, and a Cargo package's is its name.
    package: record.origin.type === 'git' && !record.id.includes('/') ? [record.id] : undefined,
  })
  const [root] = await findNamedIn(project, id)
  if (!root) return undefined
  const members = root.kind === 'cargo' ? Object.values((await outlineOf(project, root)).packages) : undefined
  const version = members
    ? members.find(({ name }) => name === record.id)?.version
    : await project.locator.versionOf(root)
  if (version === undefined)
    throw new TpkgError('package-not-found', `\`${id}\` no longer has the package \`${record.id}\``)

  const [before, after] = [record, root].map(revisionOf)
  const order = compareVersions(version, record.version)
  if (order < 0 || (order === 0 && before === after)) return undefined
  const shown = (own: string, revision = ''): string => (order === 0 ? `${own} (${revision.slice(0, 8)})` : own)
  return {
    record,
    source: { packages: [id], package: members && [record.id] },
    from: shown(record.version, before),
    to: shown(version, after),
  }
}

function sourceId({ id, origin }: InstallRecord): string {
  if (origin.type === 'crate') return `crate:${id}`
  if (origin.type !== 'git') return origin.type === 'local' ? origin.path : origin.location
  return id.startsWith(`${origin.id}/`) ? origin.url + id.slice(origin.id.length) : origin.url
}
