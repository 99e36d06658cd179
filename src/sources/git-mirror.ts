import { writeFileSync } from 'node:fs'
import { outputLines, TpkgError, withoutCredentials } from '../base/errors'
import { shortHash } from '../files/hash'
import { statOf } from '../files/status'
import { makeDir } from '../files/write'
import { os } from '../os'
import { dirname, join } from '../os/path'
import type { Session } from '../workcache/cache'
import { CACHE_DIRS } from '../workcache/settings'
import { compareVersions, versionOfTag } from '../workspace/versions'
import { git, GitFailure, type ObjectFormat } from './git-client'
import { versionAt } from './git-version'

const DEFAULT_BRANCH = 'refs/tpkg/HEAD'
const FETCH = ['--git-dir=.', 'fetch', '--update-shallow', '--no-auto-gc', '--no-recurse-submodules']

/** A bare copy of a repository in the cache. Use it inside `exclusively`. */
export class Mirror {
  private readonly cacheName: string
  private readonly dir: string

  constructor(
    private readonly session: Session,
    readonly id: string,
    readonly url: string,
  ) {
    this.cacheName = `${CACHE_DIRS.git}/${shortHash(withoutCredentials(url))}`
    this.dir = session.cache.directories.use(this.cacheName)
  }

  exists(): boolean {
    return statOf(join(this.dir, 'HEAD')) !== undefined
  }

  exclusively<T>(body: () => Promise<T>): Promise<T> {
    return this.session.cache.directories.exclusively(this.cacheName, body)
  }

  /** Fetches from the remote, and clones afresh if the mirror is damaged. Throws `GitFailure`. */
  async fetch({ quiet = false, afresh = false } = {}): Promise<void> {
    const { directories } = this.session.cache
    const kept = this.exists() && !afresh && (await this.fetchInto(this.dir, quiet).then(() => true, ignoreGitFailure))
    if (!kept) {
      // The only way to learn that a repository uses SHA-256 is that a SHA-1 fetch fails.
      const fresh = await this.clone('sha1', quiet).catch((error: unknown) => {
        if (error instanceof GitFailure && /mismatched algorithms|object.format|hash algorithm/i.test(error.message))
          return this.clone('sha256', quiet)
        throw error
      })
      directories.discard(this.cacheName)
      makeDir(dirname(directories.claim(this.cacheName)))
      os.move(fresh, this.dir)
    }
    directories.measure(this.cacheName)
  }

  /** Asks for a commit that no branch or tag reaches, which some hosts allow. */
  async fetchCommit(commit: string): Promise<void> {
    await git(this.session, this.dir, [
      ...FETCH,
      '--quiet',
      '--',
      this.url,
      `${commit}:refs/tpkg/commits/${commit}`,
    ]).catch(ignoreGitFailure)
  }

  async commitOf(revision: string): Promise<string | undefined> {
    if (!this.exists()) return undefined
    return this.git('rev-parse', '--verify', '--quiet', `${revision}^{commit}`).catch(ignoreGitFailure)
  }

  /** The commit and version that `#asked` means: a tag, with or without `v`; a branch; or a commit. */
  async resolve(asked: string | undefined): Promise<{ commit: string; version: string | undefined }> {
    const refs = await this.refs()
    const tags = asked === undefined ? [] : [asked, `v${asked}`, versionOfTag(asked) ?? asked]
    const tag = tags.find((name) => refs.includes(`refs/tags/${name}`))
    const branches =
      asked === undefined ? [DEFAULT_BRANCH, 'refs/heads/main', 'refs/heads/master'] : [`refs/heads/${asked}`]
    const hash = asked !== undefined && /^[0-9a-f]{4,64}$/i.test(asked) ? asked : undefined
    const revision = tag ? `refs/tags/${tag}` : (branches.find((name) => refs.includes(name)) ?? hash)
    const commit = revision && (await this.commitOf(revision))
    if (commit)
      return { commit, version: (tag && versionOfTag(tag)) || (await versionAt(this.session, this.dir, commit, true)) }

    const known = await this.tags()
    known.sort((a, b) => compareVersions(versionOfTag(a) ?? '0', versionOfTag(b) ?? '0'))
    const wanted = asked === undefined ? 'default branch' : `tag, branch or commit \`${asked}\``
    throw new TpkgError('version-not-found', `\`${this.id}\` has no ${wanted}`, {
      details: [known.length > 0 ? `tags: ${known.join(', ')}` : 'it has no tags'],
      hint: 'name a tag, a branch or a commit after `#`',
    })
  }

  async tags(): Promise<string[]> {
    return (await this.refs())
      .filter((ref) => ref.startsWith('refs/tags/'))
      .map((ref) => ref.slice('refs/tags/'.length))
  }

  /** Fills an empty directory with a commit and its submodules, with line endings as they were committed. */
  async checkOut(commit: string, dir: string, offline: boolean): Promise<void> {
    const objectFormat = commit.length === 64 ? 'sha256' : 'sha1'
    const inDir = (...args: string[]): Promise<string> => git(this.session, dir, args, { isolated: true, objectFormat })
    await inDir('init', '--quiet')
    await inDir('fetch', '--quiet', '--depth=1', '--no-tags', '--', this.dir, commit)
    writeFileSync(join(makeDir(join(dir, '.git', 'info')), 'attributes'), '* -text -eol\n')
    await inDir('checkout', '--quiet', '--detach', commit)
    if (!statOf(join(dir, '.gitmodules'))) return
    if (offline) throw new TpkgError('offline', `\`${this.id}\` has submodules to fetch, and --offline forbids that`)
    // Submodules may be named relative to their parent's URL. It is not kept, as it may hold a password.
    await inDir('remote', 'add', '--', 'origin', withoutCredentials(this.url))
    await git(this.session, dir, ['submodule', 'update', '--init', '--recursive'])
  }

  private async refs(): Promise<string[]> {
    return (await this.git('for-each-ref', '--format=%(refname)')).split('\n')
  }

  private async clone(objectFormat: ObjectFormat, quiet: boolean): Promise<string> {
    const dir = this.session.cache.scratch.next()
    await git(this.session, dir, ['init', '--bare', '--quiet'], { isolated: true, objectFormat })
    await this.fetchInto(dir, quiet)
    return dir
  }

  private async fetchInto(dir: string, quiet: boolean): Promise<void> {
    const onProgress = (percent: number): void => this.session.emit({ type: 'fetch', subject: this.id, percent })
    const all = ['+refs/heads/*:refs/heads/*', '+refs/tags/*:refs/tags/*']
    const fetch = (refspecs: string[]): Promise<string> =>
      git(this.session, dir, [...FETCH, '--progress', '--prune', '--', this.url, ...refspecs], {
        quiet,
        onProgress,
      })
    await fetch([...all, `+HEAD:${DEFAULT_BRANCH}`]).catch((error: unknown) => {
      // A repository whose HEAD names no branch can still be asked for a tag.
      if (error instanceof GitFailure && /remote ref HEAD/.test(error.message)) return fetch(all)
      throw error
    })
  }

  private git(...args: string[]): Promise<string> {
    return git(this.session, this.dir, ['--git-dir=.', ...args], { isolated: true })
  }
}

export function ignoreGitFailure(error: unknown): undefined {
  if (!(error instanceof GitFailure)) throw error
  return undefined
}

export function fetchFailed(id: string, failure: GitFailure): TpkgError {
  return new TpkgError('fetch-failed', `cannot fetch \`${id}\``, {
    details: outputLines(failure.message.replace(/^.*\r(?!\n)/gm, ''), 12).filter(Boolean),
    hint: 'check the ID, the network and your access to the repository',
  })
}
