/** Prints the results of the commands that tell about dependencies. Descriptions and advisories are strangers' text. */
import type { AuditFinding } from '../audit/audit'
import { plural, printable } from '../base/text'
import type { FeatureCause } from '../dependencies/features'
import type { OutdatedResult } from '../dependencies/outdated'
import type { WhyResult } from '../dependencies/why'
import { displayPath } from '../files/paths'
import type { AuditResult } from '../operations/audit'
import type { SearchResult } from '../operations/dependencies'
import { isAbsolute } from '../os/path'
import type { Reporter } from './reporter'
import { table } from './style'
import { drawTree } from './tree'

const KINDS = { normal: '', dev: 'for the tests', build: 'for the script' }

/** Each match is the top of a tree whose branches are its importers. */
export function printWhy({ packages, matches }: WhyResult, out: Reporter): void {
  const texts = matches.map(({ package: top, features }) => {
    const name = packages[top]?.id
    const tree = drawTree([{ index: top, notes: '' }], (index) => ({
      label: `${packages[index]?.id} v${packages[index]?.version}`,
      children: (packages[index]?.importers ?? []).map(({ package: importer, place, kind, isOn }) => {
        const notes = [place, KINDS[kind ?? 'normal'], !isOn && 'off in this build'].filter(Boolean)
        return { index: importer, notes: notes.length > 0 ? `(${notes.join(', ')})` : '' }
      }),
    }))
    const worded = ({ by, through, place }: FeatureCause): string => {
      if (through !== null) return by === name ? `its feature ${through}` : `${by}'s feature ${through}`
      return by === null ? 'the command line' : by === name ? 'default' : by + (place ? ` (${place})` : '')
    }
    const rows = features.map((it) => [`  ${it.name}`, `by ${it.causes.map(worded).join(', ')}`])
    return tree + (rows.length > 0 ? `features of ${name}:\n${table(rows)}` : '')
  })
  out.data(texts.join('\n'))
}

export function printOutdated({ dependencies, checked, unchecked }: OutdatedResult, out: Reporter): void {
  const rows = dependencies.map(({ id, locked, allowed, newest, places }) => [
    ...[id, locked, allowed, newest],
    places.length > 2 ? `${places[0]} and ${places.length - 1} more` : places.join(', '),
  ])
  if (rows.length > 0) out.data(table([['dependency', 'locked', 'allowed', 'newest', 'imported at'], ...rows]))
  out.status(
    'Checked',
    `${dependenciesText(checked)}; ${rows.length || 'none'} ${rows.length > 1 ? 'have' : 'has'} a newer version`,
  )
  if (unchecked.length > 0)
    out.note(`Archives and installed libraries have no list of versions: ${unchecked.join(', ')}\n`)
}

export function dependenciesText(count: number): string {
  return count === 1 ? '1 dependency' : `${count} dependencies`
}

export function printSearch({ packages }: SearchResult, out: Reporter, cwd: string): void {
  const rows = packages.map(({ id, version, description, workspace }) =>
    [id, version, [description, workspace && `(in ${displayPath({ cwd }, workspace)})`].filter(Boolean).join(' ')].map(
      printable,
    ),
  )
  out.data(table(rows))
  if (rows.length === 0) out.note('No package has those words\n')
}

export function printAudit(
  { findings, notices, ignored, checked, unchecked, database }: AuditResult,
  out: Reporter,
  cwd: string,
): void {
  const print = ({ id, version, origin, advisory, way }: AuditFinding): void => {
    const steps = way.map((step) => `${step.id} v${step.version}${step.place ? ` (${step.place})` : ''}`)
    const rows = [
      [
        'crate:',
        `${id} v${version}${origin === 'crate' ? '' : `, from ${origin === 'git' ? 'a repository' : 'an archive'}`}`,
      ],
      ['way:', steps.join(' -> ') || `no import shows one; if it is left over, \`tpkg update ${id}\` drops it`],
      ['patched:', advisory.patched.join(' or ') || 'no version'],
      ['only on:', advisory.platforms.join(', ')],
      ['more:', advisory.url ?? ''],
    ]
    const label =
      advisory.informational === null
        ? out.paint('red', 'vulnerability')
        : out.paint('yellow', printable(advisory.informational))
    const details = table(rows.filter(([, text]) => text).map(([name, text = '']) => [`  ${name}`, printable(text)]))
    out.data(`${label} ${printable(`${advisory.id}: ${advisory.title}`)}\n${details}\n`)
  }
  for (const finding of [...notices, ...findings]) print(finding)
  for (const { id, version, reason } of unchecked) out.data(`cannot tell what went into ${id} v${version}: ${reason}\n`)
  const counts = [
    findings.length === 1 ? '1 vulnerability' : `${findings.length || 'no'} vulnerabilities`,
    ...(notices.length > 0 ? [plural(notices.length, 'notice')] : []),
    ...(ignored.length > 0 ? [`${ignored.length} ignored`] : []),
  ]
  const { location, advisories, updated, ageDays } = database
  const shown = isAbsolute(location) ? displayPath({ cwd }, location) : location
  const rest = unchecked.length > 0 ? `; ${plural(unchecked.length, 'package')} could not be checked` : ''
  out.data(`${counts.join(', ')} in ${plural(checked, 'crate')}${rest}\n`)
  out.data(
    `database: ${shown}, ${advisories} ${advisories === 1 ? 'advisory' : 'advisories'}, ${plural(ageDays, 'day')} old (${updated})\n`,
  )
}
