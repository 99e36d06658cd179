/** What a checkout on this machine says of itself. Its files are read directly, so that a no-op starts no git. */
import { join } from 'node:path'
import { TpkgError } from '../system/errors'
import type { Repository } from '../system/git-repository'
import type { Observer } from '../system/observer'
import type { Session } from '../workcache/cache'
import { listTree } from '../workcache/tree'
import { memoise } from '../workcache/work'
import { highest, versionOfTag } from '../workspace/versions'
import { git, GitFailure } from './git-client'

/** The commit that is checked out; with the reftable format, something that changes whenever that does. */
function headOf(observer: Observer, { gitDir, commonDir }: Repository): string {
  const head = observer.looseText(join(gitDir, 'HEAD'))?.trim() ?? ''
  const ref = /^ref: (.*)/.exec(head)?.[1]
  if (ref === undefined) return head
  const packed = (): string | undefined =>
    observer
      .looseText(join(commonDir, 'packed-refs'))
      ?.split('\n')
      .find((line) => line.endsWith(` ${ref}`))
      ?.split(' ')[0]
  return (
    observer.looseText(join(commonDir, ref))?.trim() ??
    packed() ??
    observer.digest(join(gitDir, 'reftable', 'tables.list'))
  )
}

/** The most recent version-like tag that `HEAD` reaches. */
export async function taggedVersion(session: Session, repository: Repository): Promise<string | undefined> {
  const { observer } = session
  const tagDir = join(repository.commonDir, 'refs', 'tags')
  const packed = (observer.looseText(join(repository.commonDir, 'packed-refs')) ?? '').split('\n')
  const tags = [
    ...listTree(observer, tagDir).map((name) => `${name} ${observer.digest(join(tagDir, name))}`),
    ...packed.filter((line) => line.includes(' refs/tags/')),
    ...[observer.digest(join(repository.commonDir, 'reftable', 'tables.list'))].filter((it) => it !== 'none'),
  ]
  if (tags.length === 0) return undefined
  const declared = { probe: 'version', repository: repository.gitDir, head: headOf(observer, repository), tags }
  try {
    return (
      (await memoise(session, declared, async () => (await versionAt(session, repository.top, 'HEAD')) ?? '')) ||
      undefined
    )
  } catch (error) {
    if (error instanceof GitFailure || (error instanceof TpkgError && error.code === 'tool-not-found')) return undefined
    throw error
  }
}

export async function versionAt(session: Session, dir: string, commit: string): Promise<string | undefined> {
  const options = [
    '--topo-order',
    '--simplify-by-decoration',
    '--decorate=short',
    '--decorate-refs=refs/tags',
    '--no-show-signature',
  ]
  for (const line of (await git(session, dir, ['log', ...options, '--format=%D', commit, '--'])).split('\n')) {
    const versions = line.split(', ').flatMap((tag) => versionOfTag(tag.replace(/^tag: /, '')) ?? [])
    if (versions.length > 0) return highest(versions, (version) => version)
  }
  return undefined
}
