import { TpkgError } from '../base/errors'
import { displayPath } from '../files/paths'
import { statOf } from '../files/status'
import { throughLinks } from '../files/write'
import type { Context } from '../inputs/context'
import { userPath } from '../inputs/lookup'
import { ownForm } from '../os/path'
import type { CommonOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { usedByProject } from '../travel/usage'

export interface CacheArchiveOptions extends CommonOptions {
  /** The archive. */
  file: string
}

export interface CacheExportResult {
  file: string
  /** In bytes. */
  size: number
  results: number
  /** How many more were used, and may not leave this machine. */
  withheld: number
}

export interface CacheImportResult {
  file: string
  results: number
  /** What is wrong with the file, if anything. That is no failure, since it costs only time. */
  problem?: string
}

export function cacheExport(context: Context, options: CacheArchiveOptions): Promise<CacheExportResult> {
  const file = fileOf(context, options, 'export')
  return withCache(context, { offline: true }, async (session) => {
    const { writeArchive, writerOf } = await import('../travel/archive')
    const stats = statOf(file)
    if (stats && (!stats.isFile() || (stats.size > 0 && !(await writerOf(file)))))
      throw new TpkgError('usage', `\`${displayPath(context, file)}\` exists, and is no archive of tpkg`, {
        hint: 'name another file, or remove this one',
      })
    const used = await usedByProject(session)
    const isEmpty = used.results.length + used.withheld === 0
    const isKept = isEmpty && Boolean(stats?.size)
    const message = `no command has built anything here with this cache${isKept ? ', so the archive is left as it is' : ''}`
    if (isEmpty) session.emit({ type: 'warning', message })
    const results = isKept ? 0 : await writeArchive(session, throughLinks(file), used)
    return { file, size: statOf(file)?.size ?? 0, results, withheld: used.withheld }
  })
}

export function cacheImport(context: Context, options: CacheArchiveOptions): Promise<CacheImportResult> {
  const file = fileOf(context, options, 'import')
  return withCache(context, { offline: true }, async (session) => {
    const { readArchive } = await import('../travel/archive')
    const { results, problem } = await readArchive(session, file)
    if (problem !== undefined) {
      const message = `cannot import ${results > 0 ? 'all of ' : ''}\`${displayPath(context, file)}\`: ${problem}`
      session.emit({ type: 'warning', message })
    }
    return { file, results, problem }
  })
}

function fileOf(context: Context, { file }: CacheArchiveOptions, verb: string): string {
  if (file && file !== '-' && !ownForm(file).endsWith('/')) return userPath(context, file)
  throw new TpkgError('usage', `\`tpkg cache ${verb}\` needs a file`, { hint: `write \`tpkg cache ${verb} FILE\`` })
}
