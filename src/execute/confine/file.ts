/** Reads and writes `tpkg-permissions.toml`. */
import { TpkgError } from '../../base/errors'
import { isTable, isTexts } from '../../base/shapes'
import { compareText, unique, withoutBom } from '../../base/text'
import { parseToml } from '../../inputs/toml'
import { entryName, layoutOf, type Entry } from './file-layout'
import { isGrantee, isRight, RIGHTS_HINT, type Grants } from './rights'

const FORMAT = 1
const HEADING = '# What dependencies may do at build time. `tpkg permissions --help` says more.'

/** A file with nothing but comments grants nothing, and needs no version. */
export async function parsePermissions(text: string, shownAs: string): Promise<Grants> {
  const layout = layoutOf(withoutBom(text))
  const mistake = (message: string, names: string[], hint: string): TpkgError => {
    const line = names.map((name) => layout.get(name)?.line).find(Boolean) ?? 1
    return new TpkgError('invalid-file', `${shownAs}:${line}: ${message}`, { hint })
  }
  const { version, grants = {}, ...rest } = await parseToml(text, shownAs).catch(withLine)
  const [unknown] = Object.keys(rest)
  if (typeof version === 'number' && version > FORMAT)
    throw mistake(`this is format ${version}, and tpkg knows only ${FORMAT}`, ['version'], 'upgrade tpkg')
  if (unknown !== undefined)
    throw mistake(`unknown key \`${unknown}\``, [unknown, `[${unknown}]`], 'rights go in the table `[grants]`')
  if (!isTable(grants)) throw mistake('`grants` is not a table', ['grants'], 'write `[grants]` on a line of its own')
  if (version !== FORMAT && (version !== undefined || Object.keys(grants).length > 0))
    throw mistake('the version is missing or wrong', ['version'], `begin the file with \`version = ${FORMAT}\``)

  const entries = Object.entries(grants).map(([name, rights]): [string, string[]] => {
    if (!isGrantee(name) || !isTexts(rights))
      throw mistake(`\`${name}\` has no list of rights`, [name, `[${name}]`], 'write `"NAME" = ["network"]`')
    const wrong = rights.find((right) => !isRight(right))
    if (wrong !== undefined) throw mistake(`\`${wrong}\` is no right`, [entryName(name, wrong), name], RIGHTS_HINT)
    return [name, rights]
  })
  return new Map(entries)
}

function withLine(error: TpkgError): never {
  const line = (error.cause as { line?: number } | undefined)?.line
  throw new TpkgError(error.code, `${error.message}, at line ${line}`, { details: [...error.details] })
}

/** Sorted, with a line for each right. The comments and line ends of the file's `earlier` text are kept. */
export function formatPermissions(grants: Grants, earlier = HEADING): string {
  const layout = layoutOf(withoutBom(earlier))
  // The comments of a file that has no entries yet are its heading.
  if (layout.size === 1) layout.set('version', layout.get('') as Entry).delete('')
  const lines: string[] = []
  const add = (name: string, text: string, indent = ''): void => {
    const { above = [], beside } = layout.get(name) ?? {}
    lines.push(...[...above, [text, beside].filter(Boolean).join(' ')].map((line) => indent + line))
    layout.delete(name)
  }
  add('version', `version = ${FORMAT}`)
  lines.push('')
  add('[grants]', '[grants]')
  for (const [name, rights] of [...grants].sort(([a], [b]) => compareText(a, b))) {
    if (rights.length === 0) continue
    add(name, `${/^[\w-]+$/.test(name) ? name : JSON.stringify(name)} = [`)
    for (const right of unique(rights).sort()) add(entryName(name, right), `${JSON.stringify(right)},`, '  ')
    lines.push(']')
  }
  for (const { above, beside } of layout.values()) lines.push(...above, ...(beside === undefined ? [] : [beside]))
  return lines.map((line) => line + (earlier.includes('\r\n') ? '\r\n' : '\n')).join('')
}
