/** RustSec's database of advisories, from its repository or from a directory. */
import { TpkgError, withHint } from '../base/errors'
import { displayPath } from '../files/paths'
import { userPath } from '../inputs/lookup'
import { join } from '../os/path'
import { parseId, type GitId } from '../packages/id'
import { GitSource } from '../sources/git'
import { git } from '../sources/git-client'
import { ignoreGitFailure } from '../sources/git-mirror'
import type { Session } from '../workcache/cache'
import { listTree } from '../workcache/tree'
import { parseAdvisory, type Entry } from './advisory'

const REPOSITORY = 'github.com/rustsec/advisory-db'
const DAY_MS = 24 * 3600 * 1000
const OLD_DAYS = 90

export interface DatabaseFacts {
  /** The repository's ID, or the directory. */
  location: string
  advisories: number
  /** The day of its last commit, or else of its latest advisory. */
  updated: string
  ageDays: number
}

/** Every advisory is read, so that a damaged database cannot give a clean report. */
export async function openDatabase(
  session: Session,
  { db, offline = false }: { db?: string; offline?: boolean },
): Promise<{ entries: Entry[]; facts: DatabaseFacts }> {
  const { reader } = session
  const dir = db === undefined ? await fetchDatabase(session, offline) : userPath(session, db)
  const location = db === undefined ? REPOSITORY : dir
  const shown = db === undefined ? REPOSITORY : displayPath(session, dir)
  const hint =
    db === undefined
      ? 'a later tpkg may read it; --db takes a copy that you have mended'
      : `--db takes a checkout of ${REPOSITORY}`
  const entries: Entry[] = []
  for (const name of listTree(reader, join(dir, 'crates'), { exclude: ['.*'] }))
    entries.push(await parseAdvisory(reader.text(join(dir, 'crates', name)) ?? '', join(shown, 'crates', name), hint))
  if (entries.length === 0)
    throw new TpkgError('invalid-file', `there is no advisory in \`${join(shown, 'crates')}\``, { hint })

  const ask = async (...args: string[]): Promise<string | undefined> =>
    reader.fileType(join(dir, '.git')) === 'none' ? undefined : git(session, dir, args).catch(ignoreGitFailure)
  const [lost] = (await ask('ls-files', '--deleted', 'crates'))?.split('\n') ?? []
  if (lost)
    throw new TpkgError('invalid-file', `the database \`${shown}\` is damaged: \`${lost}\` is missing`, { hint })
  const committed = await ask('log', '-1', '--no-show-signature', '--format=%cI')
  const time = Date.parse(
    committed ||
      (entries
        .map(({ advisory }) => advisory.date)
        .sort()
        .at(-1) ??
        ''),
  )
  const ageDays = Math.max(0, Math.floor((Date.now() - time) / DAY_MS))
  if (ageDays > OLD_DAYS)
    session.emit({ type: 'warning', message: `the database is ${ageDays} days old, and knows of nothing later` })
  return {
    entries,
    facts: { location, advisories: entries.length, updated: new Date(time).toISOString().slice(0, 10), ageDays },
  }
}

async function fetchDatabase(session: Session, offline: boolean): Promise<string> {
  const { candidates } = parseId(REPOSITORY) as GitId
  const { dir } = await new GitSource(session, offline).latest(candidates, undefined).catch((error: unknown) => {
    const isUnreachable = error instanceof TpkgError && error.code === 'fetch-failed'
    throw isUnreachable
      ? withHint(error, '--offline takes the copy that was fetched last, and --db one of your own')
      : error
  })
  return dir
}
