/** Finds the permissions under which a command builds. */
import { dirname } from 'node:path'
import { displayPath } from '../../files/paths'
import type { Context } from '../../inputs/context'
import type { Grants } from './rights'
import { asksToConfine, findPermissionsFile } from './setting'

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
  const file = findPermissionsFile([...dirs, cwd], (path) => reader.isFile(path))
  if (file === undefined)
    return confine || asksToConfine((name) => reader.env(name))
      ? { grants: new Map(), dir: await projectDir() }
      : undefined
  const { parsePermissions } = await import('./file')
  const grants = await parsePermissions(reader.text(file) ?? '', displayPath(context, file))
  return { grants, file, dir: dirname(file) }
}
