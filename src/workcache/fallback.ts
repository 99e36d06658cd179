/** Where the cache goes if the user's home cannot hold it, as in a container that runs as a user who has none. */
import { ancestors } from '../files/paths'
import { statOf } from '../files/status'
import { writeQuietly } from '../files/write'
import type { Context } from '../inputs/context'
import { join, resolve } from '../os/path'

export const CACHE_TAG = 'Signature: 8a477f597d28d172789f06886806bc55\n'

/** A folder of the target directory of the Cargo project around the current one. The cache opens before Cargo can be asked. */
export function homeInTarget({ reader, cwd }: Context): string | undefined {
  if (reader.env('TPKG_CACHE_DIR')) return undefined
  const holding = (name: string): string[] => ancestors(cwd).filter((dir) => statOf(join(dir, name)))
  const project = holding('Cargo.lock')[0] ?? holding('Cargo.toml').at(-1)
  if (project === undefined) return undefined
  const named = reader.env('CARGO_TARGET_DIR')
  const target = named ? resolve(cwd, named) : join(project, 'target')
  if (!statOf(target)) writeQuietly(join(target, 'CACHEDIR.TAG'), CACHE_TAG)
  return join(target, 'tpkg-cache')
}
