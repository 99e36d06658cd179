import { rmSync } from 'node:fs'
import { chunksOf } from '../../files/hash'
import { walk } from '../../files/status'
import { join } from '../../os/path'
import type { ScriptOutput } from './directives'

const METADATA_MAGIC = 'rust\0\0\0'

/**
 * Many scripts probe the compiler, and leave its dep-info and metadata in `OUT_DIR`. Nothing reads those, but they
 * hold absolute paths, which would keep the package and all that depends on it off the remote cache.
 */
export function removeProbeLeftovers({ outDir, searchPaths }: ScriptOutput): void {
  const buffer = Buffer.allocUnsafe(4096)
  for (const { name, stats } of walk(outDir)) {
    if (!stats.isFile() || /\.(rs|[cho]|a)$/.test(name)) continue
    const [head = ''] = chunksOf(join(outDir, name), buffer)
    const text = head.toString()
    const isDepInfo = name.endsWith('.d') && text.replaceAll('\\ ', ' ').startsWith(outDir)
    // With a search path, a crate that the script compiled may be meant for importing.
    if (isDepInfo || (text.startsWith(METADATA_MAGIC) && searchPaths.length === 0)) rmSync(join(outDir, name))
  }
}
