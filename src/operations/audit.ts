import type { AuditFinding, Unchecked } from '../audit/audit'
import type { DatabaseFacts } from '../audit/database'
import { TpkgError } from '../base/errors'
import type { Context } from '../inputs/context'
import { findAll, workspacesFor } from '../install/lookup'
import { ownRoots } from '../packages/roots'
import type { PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { openProject, type LookupOptions } from '../plan/project'
import { installedIn } from '../workspace/records'
import type { WorkspaceOptions } from '../workspace/search-path'
import type { ProjectOptions } from './dependencies'

/** With `global` or `root`, it is the programs installed there that are checked: those that `packages` names, or all. */
export interface AuditOptions
  extends PackageOptions, ProjectOptions, WorkspaceOptions, Pick<LookupOptions, 'offline' | 'frozen'> {
  /** A directory of advisories to read, in place of RustSec's repository. */
  db?: string
  /** The IDs of advisories that do not count. */
  ignore?: string[]
}

export interface AuditResult {
  /** 1 if there is a finding, and else 0. */
  exitCode: number
  findings: AuditFinding[]
  /** The advisories that only inform, as that a crate is not maintained. */
  notices: AuditFinding[]
  ignored: AuditFinding[]
  /** How many crates were checked. */
  checked: number
  /** The programs and libraries of which tpkg cannot tell what went into them. */
  unchecked: Unchecked[]
  database: DatabaseFacts
}

export function audit(context: Context, options: AuditOptions): Promise<AuditResult> {
  return withCache(context, options, async (session) => {
    const [{ check, ignoredByFile, installedSubjects, lockedSubjects }, { openDatabase }] = await Promise.all([
      import('../audit/audit'),
      import('../audit/database'),
    ])
    const { packages = [], global, root, db } = options
    const project = await openProject(session, options)
    const workspaces = global || root !== undefined ? await workspacesFor(session, options) : undefined
    if (root !== undefined && !session.reader.isDir(workspaces?.[0] ?? ''))
      throw new TpkgError('usage', `there is no directory \`${root}\``)
    const { graphs, unchecked } = !workspaces
      ? await lockedSubjects(project, await ownRoots(project, packages))
      : installedSubjects(
          packages.length > 0
            ? findAll(session, workspaces, packages).flatMap(({ records }) => records)
            : workspaces.flatMap((workspace) => installedIn(session, workspace)),
        )
    const { entries, facts } = await openDatabase(session, { db, offline: project.options.offline })
    const { findings: all, checked } = check(graphs, entries)

    const names = [...(options.ignore ?? []), ...(await ignoredByFile(session, workspaces?.[0] ?? session.cwd))]
    const ignored = all.filter(({ advisory }) => [advisory.id, ...advisory.aliases].some((it) => names.includes(it)))
    const findings = all.filter((it) => !ignored.includes(it) && it.advisory.informational === null)
    const notices = all.filter((it) => !ignored.includes(it) && !findings.includes(it))
    return { exitCode: findings.length > 0 ? 1 : 0, findings, notices, ignored, checked, unchecked, database: facts }
  })
}
