/** Finds the permissions under which a command builds. */
import { TpkgError } from '../../base/errors'
import { displayPath } from '../../files/paths'
import type { Context } from '../../inputs/context'
import { dirname, join } from '../../os/path'
import type { Grants } from './rights'
import { asksToConfine, findPermissionsFile, PERMISSIONS_FILE } from './setting'

export interface Permissions {
  grants: Grants
  /** Absent if confinement was asked for in another way. */
  file?: string
  /** Where the relative paths in rights start. */
  dir: string
}

/**
 * Returns nothing if confinement is off. `dirs` are those of the user's own packages, so that no fetched package can grant
 * itself anything. `projectDir` is where a file would be made.
 */
export async function findPermissions(
  context: Context,
  { dirs, projectDir, confine }: { dirs: string[]; projectDir: () => Promise<string>; confine: boolean | undefined },
): Promise<Permissions | undefined> {
  const { reader, cwd } = context
  const file = findPermissionsFile(
    [...dirs, cwd],
    (path) => reader.fileType(path) !== 'none' || reader.link(path) !== '',
  )
  if (file === undefined)
    return confine || asksToConfine((name) => reader.env(name))
      ? { grants: new Map(), dir: await projectDir() }
      : undefined
  if (!reader.isFile(file))
    throw new TpkgError('invalid-file', `\`${displayPath(context, file)}\` is no file, or a link that leads nowhere`, {
      hint: 'mend it, or remove it to build unconfined',
    })
  const { parsePermissions } = await import('./file')
  const grants = await parsePermissions(reader.text(file) ?? '', displayPath(context, file))
  return { grants, file, dir: dirname(file) }
}

/** One file counts for a whole build. So a member of a workspace that has its own is refused, unless it is built from there. */
export function requireNoOtherFile(context: Context, permissions: Permissions | undefined, dirs: string[]): void {
  const other = dirs
    .map((dir) => join(dir, PERMISSIONS_FILE))
    .find((path) => path !== permissions?.file && context.reader.isFile(path))
  if (other === undefined) return
  throw new TpkgError(
    'cannot-confine',
    `\`${displayPath(context, other)}\` is for one package, and this build is not for that alone`,
    {
      hint: "build in its directory, or move its grants to a file at the workspace's top",
    },
  )
}
