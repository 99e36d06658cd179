/** Reads one advisory in RustSec's format: a block of TOML, and then Markdown that begins with the title. */
import { TpkgError } from '../base/errors'
import { isText, isTexts, optional, shaped } from '../base/shapes'
import { withoutBom } from '../base/text'
import { advisoryRange } from '../dependencies/requirements'
import { parseToml } from '../inputs/toml'

export interface Advisory {
  id: string
  /** The name of the crate. */
  package: string
  title: string
  date: string
  url: string | null
  /** Other IDs of the same fault, such as CVE's. */
  aliases: string[]
  /** Set if it is no vulnerability: `unmaintained`, `unsound` or `notice`. */
  informational: string | null
  /** The ranges of versions in which it is mended. */
  patched: string[]
  /** The operating systems and architectures that it is limited to, if any. */
  platforms: string[]
}

export interface Entry {
  advisory: Advisory
  affects: (version: string) => boolean
}

interface FrontMatter {
  advisory: {
    id: string
    package: string
    date: unknown
    url?: string
    aliases?: string[]
    informational?: string
    withdrawn?: unknown
  }
  versions: { patched: string[]; unaffected?: string[] }
  affected?: { os?: string[]; arch?: string[] }
}

const isFrontMatter = shaped<FrontMatter>({
  advisory: shaped({
    id: isText,
    package: isText,
    url: optional(isText),
    aliases: optional(isTexts),
    informational: optional(isText),
  }),
  versions: shaped({ patched: isTexts, unaffected: optional(isTexts) }),
  affected: optional(shaped({ os: optional(isTexts), arch: optional(isTexts) })),
})

/** `hint` is for the error, if the text is no advisory. */
export async function parseAdvisory(text: string, shownAs: string, hint: string): Promise<Entry> {
  const damaged = (why: string): TpkgError =>
    new TpkgError('invalid-file', `the advisory \`${shownAs}\` is damaged: ${why}`, { hint })
  const [, toml, markdown = ''] =
    /^\s*```toml\s*?\n(.*?)\n```(.*)$/s.exec(withoutBom(text).replaceAll('\r\n', '\n')) ?? []
  if (toml === undefined) throw damaged('it does not begin with a block of TOML')
  const table = await parseToml(toml, shownAs, hint)
  if (!isFrontMatter(table)) throw damaged('it lacks its `id`, its `package` or its `patched` versions')
  const { id, package: name, url = null, aliases = [], informational = null, withdrawn } = table.advisory
  const { patched, unaffected = [] } = table.versions
  const date = /^\d{4}-\d\d-\d\d/.exec(
    table.advisory.date instanceof Date ? table.advisory.date.toISOString() : String(table.advisory.date),
  )?.[0]
  if (date === undefined) throw damaged('it has no date')
  const safe = [...patched, ...unaffected].map((range) => {
    const holds = advisoryRange(range)
    if (!holds) throw damaged(`\`${range}\` is no range of versions`)
    return holds
  })
  const title = /^#\s+(.*)/m.exec(markdown)?.[1]?.trim() ?? id
  const platforms = [...(table.affected?.os ?? []), ...(table.affected?.arch ?? [])]
  return {
    advisory: {
      id,
      package: name,
      title,
      date,
      url,
      aliases,
      informational,
      patched: patched.map((it) => it.trim()),
      platforms,
    },
    affects: (version) => withdrawn === undefined && !safe.some((holds) => holds(version)),
  }
}
