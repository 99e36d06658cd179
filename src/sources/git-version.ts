/** Finds the version of a local git checkout. Its files are read directly, so that an unchanged build starts no git. */
import { outputLines, TpkgError } from '../base/errors'
import { displayPath } from '../files/paths'
import { statOf } from '../files/status'
import type { Repository } from '../inputs/git-repository'
import type { Reader } from '../inputs/reader'
import { join } from '../os/path'
import type { Session } from '../workcache/cache'
import { listTree } from '../workcache/tree'
import { memoise } from '../workcache/work'
import { highest, versionOfTag } from '../workspace/versions'
import { git, GitFailure } from './git-client'

/** The commit that is checked out; with the reftable format, something that changes whenever that does. */
function headOf(reader: Reader, { gitDir, commonDir }: Repository): string {
  const head = reader.looseText(join(gitDir, 'HEAD'))?.trim() ?? ''
  const ref = /^ref: (.*)/.exec(head)?.[1]
  if (ref === undefined) return head
  const packed = (): string | undefined =>
    reader
      .looseText(join(commonDir, 'packed-refs'))
      ?.split('\n')
      .find((line) => line.endsWith(` ${ref}`))
      ?.split(' ')[0]
  return (
    reader.looseText(join(commonDir, ref))?.trim() ?? packed() ?? reader.digest(join(gitDir, 'reftable', 'tables.list'))
  )
}

/** The most recent version-like tag that `HEAD` reaches. */
export async function taggedVersion(session: Session, repository: Repository): Promise<string | undefined> {
  const { reader } = session
  const tagDir = join(repository.commonDir, 'refs', 'tags')
  const packed = (reader.looseText(join(repository.commonDir, 'packed-refs')) ?? '').split('\n')
  const tags = [
    ...listTree(reader, tagDir).map((name) => `${name} ${reader.digest(join(tagDir, name))}`),
    ...packed.filter((line) => line.includes(' refs/tags/')),
    ...[reader.digest(join(repository.commonDir, 'reftable', 'tables.list'))].filter((it) => it !== 'none'),
  ]
  if (tags.length === 0) return undefined
  const ask = async (): Promise<string> => (await versionAt(session, repository.top, 'HEAD')) ?? ''
  try {
    if (!isOwn(repository)) {
      // Whether git trusts another user's repository depends on settings that may be anywhere, so every build asks.
      reader.unrepeatable()
      return (await ask()) || undefined
    }
    const declared = {
      probe: 'version',
      repository: repository.gitDir,
      head: headOf(reader, repository),
      tags,
      history: historyOf(reader, repository),
    }
    return (await memoise(session, declared, ask)) || undefined
  } catch (error) {
    if (error instanceof TpkgError && error.code === 'tool-not-found') return undefined
    if (!(error instanceof GitFailure)) throw error
    reader.unrepeatable()
    const cause = outputLines(error.message)[0]?.replace(/^fatal: /, '')
    const remedy = /^\s*(git config .*safe\.directory.*)/m.exec(error.message)?.[1]
    session.emit({
      type: 'warning',
      message: `cannot read the version from the tags of \`${displayPath(session, repository.top)}\`: ${cause}${remedy ? `; if you trust it, run \`${remedy}\`` : ''}`,
    })
    return undefined
  }
}

function isOwn({ top, gitDir }: Repository): boolean {
  const user = process.geteuid?.()
  return user === undefined || [top, gitDir].every((dir) => statOf(dir)?.uid === user)
}

/** What cuts a history short or rewrites it, and so changes which tags a commit reaches. */
function historyOf(reader: Reader, { commonDir }: Repository): string[] {
  const packed = (reader.looseText(join(commonDir, 'packed-refs')) ?? '').split('\n')
  const replaced = listTree(reader, join(commonDir, 'refs', 'replace')).map((name) => `refs/replace/${name}`)
  return [
    ...['shallow', 'info/grafts', ...replaced].map((name) => `${name} ${reader.digest(join(commonDir, name))}`),
    ...packed.filter((line) => line.includes(' refs/replace/')),
    ...['GIT_NO_REPLACE_OBJECTS', 'GIT_SHALLOW_FILE', 'GIT_GRAFT_FILE'].map((name) => reader.env(name) ?? ''),
  ]
}

export async function versionAt(
  session: Session,
  dir: string,
  commit: string,
  isMirror = false,
): Promise<string | undefined> {
  const options = [
    '--topo-order',
    '--simplify-by-decoration',
    '--decorate=short',
    '--decorate-refs=refs/tags',
    '--no-show-signature',
  ]
  const log = await git(session, dir, ['log', ...options, '--format=%D', commit, '--'], { isolated: isMirror })
  for (const line of log.split('\n')) {
    const versions = line.split(', ').flatMap((tag) => versionOfTag(tag.replace(/^tag: /, '')) ?? [])
    if (versions.length > 0) return highest(versions, (version) => version)
  }
  return undefined
}
