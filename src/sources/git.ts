/** Turns a git address into a checkout in the cache. */
import { redact, TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import type { Session } from '../workcache/cache'
import { CACHE_DIRS } from '../workcache/settings'
import { canPrompt, GitFailure } from './git-client'
import { fetchFailed, ignoreGitFailure, Mirror } from './git-mirror'

/** A repository that an ID may mean. An ID does not say where the repository ends and a sub-directory begins. */
export interface GitCandidate {
  id: string
  url: string
}

export interface GitPin {
  commit: string
  version: string | undefined
}

export interface Checkout extends GitCandidate, GitPin {
  dir: string
}

/** After one of these, another guess at the same host would fare no better. */
const UNREACHABLE = /resolve (host|proxy)|connect to|Connection (refused|timed out)|transport '\w+' not allowed/i

export class GitSource {
  private readonly fetched = new Map<string, Promise<void>>()

  constructor(
    private readonly session: Session,
    private readonly offline: boolean,
  ) {}

  /** The first candidate that exists, at the tag, branch or commit asked for, as it is now. */
  latest(candidates: GitCandidate[], asked: string | undefined): Promise<Checkout> {
    return this.resolve(candidates, asked, (mirror, pin) => this.pinned([mirror], pin))
  }

  /** What `latest` would check out, and all the repository's tags. */
  versions(candidates: GitCandidate[], asked: string | undefined): Promise<GitPin & { tags: string[] }> {
    return this.resolve(candidates, asked, async (mirror, pin) => ({
      ...pin,
      tags: await mirror.exclusively(() => mirror.tags()),
    }))
  }

  private async resolve<T>(
    candidates: GitCandidate[],
    asked: string | undefined,
    use: (mirror: Mirror, pin: GitPin) => Promise<T>,
  ): Promise<T> {
    this.session.reader.unrepeatable()
    const mirrors = candidates.map(({ id, url }) => new Mirror(this.session, id, url))
    const known = mirrors.find((mirror) => mirror.exists())
    if (this.offline && !known) throw this.notCached(mirrors[0]?.id ?? '')
    if (!this.offline) this.session.emit({ type: 'status', verb: 'Fetching', subject: (known ?? mirrors[0])?.id ?? '' })
    // An existing mirror settles which part of the ID is the repository. Its URL's spellings are still tried in order.
    const likely = mirrors.filter((it) => (this.offline ? it === known : it.id === (known ?? it).id))
    // A host asks for a password for a repository that does not exist, so every guess is tried without a prompt first.
    const silent = likely.length > 1 ? likely.map((mirror) => ({ mirror, quiet: true })) : []
    const asking = (silent.length === 0 || canPrompt() ? likely : []).map((mirror) => ({ mirror, quiet: false }))

    let failure: TpkgError | undefined
    for (const { mirror, quiet } of [...silent, ...asking]) {
      try {
        const pin = await mirror.exclusively(async () => {
          if (!this.offline) await this.fetch(mirror, quiet)
          if (!this.offline && /^([0-9a-f]{40}|[0-9a-f]{64})$/.test(asked ?? '')) await this.ensure(mirror, asked ?? '')
          return mirror.resolve(asked)
        })
        return await use(mirror, pin)
      } catch (error) {
        if (!(error instanceof GitFailure)) throw error
        failure ??= fetchFailed(mirror.id, error)
        if (UNREACHABLE.test(error.message)) break
      }
    }
    throw failure ?? new TpkgError('invalid-id', 'the ID names no repository')
  }

  /** A known commit, from one of the spellings of a repository's URL. Connects only if the cache lacks it. */
  async pinned(spellings: GitCandidate[], pin: GitPin): Promise<Checkout> {
    const mirrors = spellings.map(({ id, url }) => new Mirror(this.session, id, url))
    const ordered = [...mirrors.filter((it) => it.exists()), ...mirrors.filter((it) => !it.exists())]
    const { id, url } = spellings[0] ?? { id: '', url: '' }
    const dir = await this.session.cache.directories.provide(
      `${CACHE_DIRS.sources}/git-${pin.commit}`,
      async (empty) => {
        let failure: TpkgError | undefined
        for (const mirror of ordered) {
          try {
            return await mirror.exclusively(() => this.checkOut(mirror, pin.commit, empty))
          } catch (error) {
            if (!(error instanceof GitFailure)) throw error
            failure ??= fetchFailed(id, error)
          }
        }
        if (failure) throw failure
      },
    )
    return { id, url: redact(url), ...pin, dir }
  }

  private async checkOut(mirror: Mirror, commit: string, dir: string): Promise<void> {
    if (!(await mirror.commitOf(commit))) {
      if (this.offline) throw this.notCached(mirror.id)
      this.session.emit({ type: 'status', verb: 'Fetching', subject: mirror.id })
      await this.fetch(mirror, false)
      if (!(await this.ensure(mirror, commit))) {
        throw new TpkgError('version-not-found', `\`${mirror.id}\` no longer has the locked commit ${commit}`, {
          hint: 'its history was rewritten; run `tpkg update` to take what it has now',
        })
      }
    }
    const attempt = (): Promise<true> => mirror.checkOut(commit, dir, this.offline).then(() => true)
    if (this.offline) await attempt()
    else if (!(await attempt().catch(ignoreGitFailure))) {
      // The mirror may have lost objects.
      const { emptyDir } = await import('fs-extra')
      await Promise.all([emptyDir(dir), mirror.fetch({ afresh: true })])
      await attempt()
    }
  }

  private async ensure(mirror: Mirror, commit: string): Promise<boolean> {
    if (!(await mirror.commitOf(commit))) await mirror.fetchCommit(commit)
    return (await mirror.commitOf(commit)) !== undefined
  }

  private fetch(mirror: Mirror, quiet: boolean): Promise<void> {
    return remembered(this.fetched, `${mirror.url} ${quiet}`, () => mirror.fetch({ quiet }))
  }

  private notCached(id: string): TpkgError {
    return new TpkgError('offline', `\`${id}\` is not in the cache, and --offline forbids fetching it`, {
      hint: 'run once without --offline',
    })
  }
}
