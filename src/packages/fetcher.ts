/** Gets the packages that are not on this machine yet. */
import { redact, TpkgError, withoutCredentials } from '../base/errors'
import { remembered } from '../base/memo'
import { didYouMean } from '../base/text'
import type { Cargo } from '../cargo/client'
import { fetchCrate, type RegistryCrate } from '../cargo/registry'
import { displayPath } from '../files/paths'
import { basename, join, resolve } from '../os/path'
import { fetchArchive, isUrl } from '../sources/archive'
import { GitSource, type Checkout } from '../sources/git'
import type { Session } from '../workcache/cache'
import { shortName, type Origin } from '../workspace/records'
import { isPackage, MANIFEST } from '../workspace/shape'
import { splitVersion } from '../workspace/versions'
import { ARCHIVE, type GitId } from './id'
import { joinId, type Located } from './located'
import type { Locator } from './locator'
import { lockedUrl, type Lock, type LockedGit } from './lock'

export class Fetcher {
  private readonly source: GitSource
  private readonly checkouts = new Map<string, Promise<Checkout>>()

  constructor(
    private readonly session: Session,
    private readonly locator: Locator,
    private readonly offline: boolean,
  ) {
    this.source = new GitSource(session, offline)
  }

  /** Fetches a git package at the commit that `lock` pins. If it pins none, takes the latest and pins that. */
  async git(id: GitId, lock?: Lock): Promise<Located> {
    const { id: repository, url, commit, version, dir } = await this.checkout(id, lock)
    return this.within(dir, repository, id.id, version, { type: 'git', id: repository, url, commit })
  }

  async checkout(id: GitId, lock?: Lock): Promise<Checkout> {
    const ref = id.version
    const matches = (it: LockedGit): boolean =>
      it.ref === ref && id.candidates.some((candidate) => candidate.id === it.id)
    const own = lock?.pins.git.find(matches)
    const pin = own ?? (await lock?.neighbours())?.git.find(matches)
    if (!own) lock?.requireOpen(ref === undefined ? id.id : `${id.id}#${ref}`)
    const vendored = await lock?.vendor?.copyOf(pin?.commit, pin?.id ?? id.id)
    const checkout = await remembered(this.checkouts, `${id.id}#${ref} ${pin?.commit} ${vendored?.dir}`, async () => {
      if (!pin) return this.source.latest(id.candidates, ref)
      const spellings = id.candidates.filter((it) => it.id === pin.id)
      const at = { commit: pin.commit, version: pin.version }
      if (!vendored) return this.source.pinned(spellings, at)
      return { id: pin.id, url: redact(spellings[0]?.url ?? ''), ...at, dir: vendored.dir }
    })
    if (!own) lock?.pins.git.push({ id: checkout.id, ref, commit: checkout.commit, version: checkout.version })
    return checkout
  }

  /** Fetches an archive. A relative path starts at `base`. Only URLs are locked. */
  async archive(location: string, base: string, sha256?: string, lock?: Lock): Promise<Located> {
    const remote = isUrl(location)
    const where = remote ? location : resolve(base, location)
    const pin = remote
      ? lock?.pins.archive.find(({ url }) => [lockedUrl(where), withoutCredentials(where)].includes(url))
      : undefined
    if (remote && !pin) lock?.requireOpen(where)
    const vendored = remote ? await lock?.vendor?.copyOf(pin?.checksum, redact(where)) : undefined
    const { dir, checksum, top } =
      pin && vendored
        ? { ...vendored, checksum: pin.checksum }
        : await fetchArchive(this.session, where, { expected: sha256 ?? pin?.checksum, offline: this.offline })
    if (remote && !pin) lock?.pins.archive.push({ url: lockedUrl(where), checksum })
    const named = splitVersion(basename(where.replace(/\?.*/, '')).replace(ARCHIVE, ''))
    const { name, version = named.version } = top === undefined || top === 'src' ? named : splitVersion(top)
    return this.within(dir, name, name, version, { type: 'archive', location: redact(where), checksum })
  }

  async crate(cargo: Cargo, name: string, requirement: string, registry?: string): Promise<Located> {
    return this.ofCrate(await fetchCrate(cargo, name, requirement, registry))
  }

  ofCrate({ dir, name, version, source, checksum = '' }: RegistryCrate): Located {
    return { ...this.within(dir, name, name, version, { type: 'crate', checksum }), registry: source }
  }

  /** The package `id` in a fetched tree whose own ID is `top`. The tree may be laid out as a workspace. */
  within(dir: string, top: string, id: string, version: string | undefined, origin: Origin): Located {
    const { reader } = this.session
    const scope = { dir, id: top }
    const sub = id.slice(top.length + 1)
    const common = { id, version, scope, anchor: dir, origin }
    const tries = [sub, `src/${sub || shortName(top)}`, `src/${id}`, joinId('src', shortName(top), sub)]
    for (const path of tries) {
      const [entry] = path === '' ? [] : this.locator.catalog.withId({ dir, id: '' }, path)
      const found = entry?.dir ?? (path === '' && isPackage(reader, dir) ? dir : undefined)
      if (found) return { ...common, kind: this.locator.kindAt(found), dir: found, version: entry?.version ?? version }
    }
    if (reader.isFile(join(dir, MANIFEST))) return { ...common, kind: 'cargo', dir, member: sub }

    const there = this.locator.catalog.all(scope).map((entry) => entry.id)
    const what = origin.type === 'archive' && !isUrl(origin.location) ? displayPath(this.session, origin.location) : top
    throw new TpkgError('package-not-found', `\`${what}\` has no package ${sub ? `\`${sub}\`` : 'at its top'}`, {
      details: there.length > 0 ? [`it holds: ${there.slice(0, 20).join(', ')}`] : [],
      hint: `${didYouMean(id, there)}A package is a directory with a lib.rs, main.rs, pkg.rs or Cargo.toml`,
    })
  }
}
