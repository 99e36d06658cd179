/** Parses the text that names a package. It looks at no file. */
import { TpkgError } from '../base/errors'
import { ownForm } from '../os/path'
import type { GitCandidate } from '../sources/git'

export type PackageId = { version?: string } & (
  | { form: 'name'; id: string }
  | { form: 'git'; id: string; candidates: GitCandidate[] }
  | { form: 'crate'; name: string }
  | { form: 'archive'; location: string }
  | { form: 'path'; path: string }
  | { form: 'pattern'; below: string; isPath: boolean }
)

export type GitId = Extract<PackageId, { form: 'git' }>

export const ARCHIVE = /\.(tar(\.(gz|xz|bz2|zst))?|tgz|txz|tbz2|zip|crate)$/i
const PATH = /^(\.{1,2}($|[\\/])|[\\/]|~[\\/]|[A-Za-z]:[\\/])/
const URL_FORM = /^([a-z][a-z0-9+.-]*):\/\/([^/]*)\/?(.*)$/i
const SCP_FORM = /^([^/@:]+@[^/@:]+):(.*)$/

export function parseId(text: string): PackageId {
  const refuse = (
    why: string,
    hint = 'an ID looks like `foo`, `./dir`, `github.com/x/y#1.2` or `crate:regex`',
  ): never => {
    throw new TpkgError('invalid-id', `invalid package ID ${JSON.stringify(text)}: ${why}`, { hint })
  }
  const checked = (path: string): string => {
    for (const part of path.split('/')) {
      if (part === '' || part === '.' || part === '..')
        refuse(`it has ${part === '' ? 'an empty' : `a \`${part}\``} component`)
      if (part.startsWith('-')) refuse('a component starts with `-`')
      if (part.includes('\\')) refuse('it has a backslash')
    }
    return path
  }
  if (/\p{Cc}/u.test(text)) refuse('it has a control character')
  if (text.trim() === '') refuse('it is empty')

  const { body, version } = splitOffVersion(ownForm(text.trim()))
  if (version === '' || version?.startsWith('-'))
    refuse(version ? 'the version starts with `-`' : 'the version is empty')
  if (body.startsWith('crate:')) {
    const name = body.slice('crate:'.length)
    if (!/^[\p{L}_][\p{L}\p{N}_-]*$/u.test(name)) refuse('that is not the name of a crate')
    return { form: 'crate', name, version }
  }

  const url = URL_FORM.exec(body)
  if (ARCHIVE.test(url ? body.replace(/\?.*/, '') : body) && (!url || /^https?$/i.test(url[1] ?? ''))) {
    if (url && !URL.canParse(body)) refuse('that is not a URL')
    return { form: 'archive', location: body, version }
  }
  const pattern = /^(?:(.*)\/)?\.\.\.$/.exec(body)
  if (pattern && !url) {
    const below = pattern[1] ?? ''
    return {
      form: 'pattern',
      below: PATH.test(below) || below === '' ? below : checked(below),
      isPath: PATH.test(below),
    }
  }
  if (PATH.test(body)) return { form: 'path', path: body, version }

  const scp = url ? null : SCP_FORM.exec(body)
  const path = checked((url?.[3] ?? scp?.[2]?.replace(/^\//, '') ?? body).replace(/\/+$/, ''))
  if (!url && !scp) {
    if (path.split('/')[0]?.includes(':')) refuse('`crate:` is the only prefix')
    const [host = '', ...rest] = path.split('/')
    if (!host.includes('.') || rest.length === 0) return { form: 'name', id: path, version }
    return { ...gitId(host, `https://${host}/`, rest.join('/')), version }
  }
  const scheme = url?.[1]?.toLowerCase() ?? 'ssh'
  if (!['https', 'http', 'ssh', 'git', 'file'].includes(scheme)) refuse(`git is not fetched over \`${scheme}\``)
  const authority = url?.[2] ?? scp?.[1] ?? ''
  const host = authority.replace(/^.*@/, '').replace(/:\d*$/, '')
  if (authority.startsWith('-') || host.startsWith('-')) refuse('the host starts with `-`')
  if (scheme !== 'file') checked(host)
  const base = url ? `${scheme}://${authority}/` : `${authority}:${scp?.[2]?.startsWith('/') ? '/' : ''}`
  return { ...gitId(host, base, path), version }
}

/** A version follows `#`, or an `@` that is not part of a URL's user or of a directory. */
function splitOffVersion(text: string): { body: string; version?: string } {
  const isPath = PATH.test(text)
  const [, body, version] =
    (isPath ? /^(.*[^/])[#@]([^/]*)$/.exec(text) : (/^([^#]*)#(.*)$/.exec(text) ?? /^(.+)@([^/:]*)$/.exec(text))) ?? []
  return body === undefined || (isPath && ARCHIVE.test(text)) ? { body: text } : { body, version }
}

function gitId(host: string, base: string, path: string): { form: 'git'; id: string; candidates: GitCandidate[] } {
  const parts = path.split('/')
  const marked = parts.findIndex((part) => /.\.git$/.test(part))
  const clean = parts.map((part, i) => (i === marked ? part.slice(0, -'.git'.length) : part))
  const idOf = (length: number): string => [host, ...clean.slice(0, length)].filter(Boolean).join('/')
  // Most hosts have `owner/repository`; then comes the whole path, and then ever less of it.
  const every = parts.map((_, i) => parts.length - i)
  const lengths = marked >= 0 ? [marked + 1] : new Set([...(host && parts.length > 2 ? [2] : []), ...every])
  const candidates = [...lengths].flatMap((length) => {
    const spellings = new Set([parts, clean].map((it) => base + it.slice(0, length).join('/')))
    return [...spellings].map((url) => ({ id: idOf(length), url }))
  })
  return { form: 'git', id: idOf(parts.length), candidates }
}
