/** `permissions`, which lists what runs at build time, and the two commands that change what is granted. */
import { TpkgError } from '../base/errors'
import { compareText, unique } from '../base/text'
import type { ActKind } from '../execute/confine/act'
import { rightFor } from '../execute/confine/denials'
import { formatPermissions, parsePermissions } from '../execute/confine/file'
import {
  absolutePath,
  EVERY_PACKAGE,
  grantedTo,
  isGrantee,
  isRight,
  portablePath,
  RIGHTS_HINT,
  type PathStarts,
} from '../execute/confine/rights'
import { findPermissionsFile, PERMISSIONS_FILE } from '../execute/confine/setting'
import { displayPath, parentOf } from '../files/paths'
import { realpathOf } from '../files/status'
import { throughLinks, writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { homeDir } from '../inputs/lookup'
import { join } from '../os/path'
import { parseId } from '../packages/id'
import { permissionsFor } from '../pipeline/build-settings'
import { withBuildCode, type BuildCode } from '../pipeline/build-code'
import type { CommonOptions, PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import type { PlanOptions } from '../plan/project'
import { findWorkspaces, ownProjectDir } from '../workspace/search-path'

export interface PermissionsOptions extends PackageOptions, PlanOptions {}

export interface PermissionsResult {
  /** Whether builds here are confined. */
  confined: boolean
  file: string | null
  packages: (BuildCode & {
    /** What it did in this checkout's builds; `null` if it has not run in any. */
    seen: SeenAct[] | null
    granted: string[]
  })[]
  /** The grants to other names: the user's own packages, and any that run no code here. */
  otherGrants: Record<string, string[]>
}

export interface SeenAct {
  kind: ActKind
  /** A program's name, a path, a variable's name or an address. */
  subject: string
  refused: boolean
  /** The right that it takes, if any. */
  right: string | null
}

export function permissions(context: Context, options: PermissionsOptions): Promise<PermissionsResult> {
  // Planning runs package scripts, which must not be trusted just to be listed.
  const confined = { ...options, confine: true }
  return withCache(context, options, (session) =>
    withBuildCode(session, confined, async (found, { project, roots, scheduler: { confinement } }) => {
      const own = await permissionsFor({ ...project, options }, roots)
      const { grants = new Map<string, string[]>(), file = null } = own ?? {}
      const packages = found.map(({ pkg, code }) => {
        const granted = unique(grantedTo(grants, pkg.id)).sort()
        const seen = confinement.ledger.actsOf(pkg)?.map((act): SeenAct => {
          const right = rightFor(act, confinement.startsFor(pkg)) ?? null
          const refused = own !== undefined && confinement.ledger.isDenial(act) && !granted.includes(right ?? '')
          return { kind: act.kind, subject: act.subject, refused, right }
        })
        seen?.sort((a, b) => compareText(a.kind, b.kind) || compareText(a.subject, b.subject))
        return { ...code, seen: seen ?? null, granted }
      })
      const others = [...grants].filter(([name]) => name !== EVERY_PACKAGE && !packages.some(({ id }) => id === name))
      return { confined: own !== undefined, file, packages, otherGrants: Object.fromEntries(others) }
    }),
  )
}

export interface GrantOptions extends CommonOptions {
  /** A package's name or ID, or `*` for all. */
  name?: string
  /** Each is `network`, `read:PATH`, `write:PATH` or `env:NAME`. To revoke none is to revoke all. */
  rights?: string[]
}

export interface GrantResult {
  file: string
  name: string
  /** The rights that were added or taken away, as the file spells them. */
  changed: string[]
}

export async function permissionsAllow(context: Context, options: GrantOptions): Promise<GrantResult> {
  if (!options.rights?.length) throw new TpkgError('usage', 'name a package and a right', { hint: RIGHTS_HINT })
  return changeGrants(context, options, (held, named) => unique([...held, ...named]))
}

export function permissionsRevoke(context: Context, options: GrantOptions): Promise<GrantResult> {
  return changeGrants(context, options, (held, named) => {
    const missing = named.find((right) => !held.includes(right))
    if (missing === undefined && held.length > 0) return held.filter((it) => named.length > 0 && !named.includes(it))
    throw new TpkgError(
      'usage',
      `\`${options.name}\` has ${missing ? `not been granted \`${missing}\`` : 'no grant'}`,
      {
        hint: "`tpkg permissions` lists the grants; one to all packages is revoked from '*'",
      },
    )
  })
}

async function changeGrants(
  context: Context,
  { name: typed = '', rights = [] }: GrantOptions,
  change: (held: string[], named: string[]) => string[],
): Promise<GrantResult> {
  const { reader, cwd } = context
  if (!isGrantee(typed)) throw new TpkgError('usage', 'name a package', { hint: '`tpkg permissions` lists them' })
  const wrong = rights.find((right) => !isRight(right))
  if (wrong !== undefined) throw new TpkgError('usage', `\`${wrong}\` is no right`, { hint: RIGHTS_HINT })
  const file =
    findPermissionsFile([cwd], (path) => reader.isFile(path)) ??
    join(await ownProjectDir(context, await findWorkspaces(context)), PERMISSIONS_FILE)
  const text = reader.text(file)
  const grants = await parsePermissions(text ?? '', displayPath(context, file))
  const starts = { home: realpathOf(homeDir(context)), project: parentOf(file) }
  const name = grants.has(typed) ? typed : granteeOf(typed)
  const held = grants.get(name) ?? []
  const named = rights.map((right) => (held.includes(right) ? right : asWritten(right, starts, cwd)))
  const now = change(held, named)
  const changed = [...held, ...now].filter((right) => held.includes(right) !== now.includes(right))
  if (changed.length > 0) writeAtomically(throughLinks(file), formatPermissions(grants.set(name, now), text))
  return { file, name, changed }
}

/** A grant is to every version of a package, by the name that a build knows it by. */
function granteeOf(text: string): string {
  const id = parseId(text)
  return id.form === 'crate' ? id.name : 'id' in id ? id.id : text
}

/** A typed path starts at the current directory, unless it begins with a name in braces. */
function asWritten(right: string, starts: PathStarts, cwd: string): string {
  const [, kind, path] = /^(read|write):(?!\{package\})(.*)/.exec(right) ?? []
  if (/^(\$|~[^/])|\*/.test(path ?? ''))
    throw new TpkgError('usage', `\`${path}\` would not be expanded`, {
      hint: 'a right covers all below a directory, and its path may begin with `~/`',
    })
  return path === undefined ? right : `${kind}:${portablePath(absolutePath(path, { ...starts, project: cwd }), starts)}`
}
