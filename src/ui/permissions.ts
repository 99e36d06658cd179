/** Prints the result of `tpkg permissions`. */
import { printable, unique } from '../base/text'
import { grantCommand, phraseFor } from '../execute/confine/denials'
import { displayPath } from '../files/paths'
import type { PermissionsResult, SeenAct } from '../operations/permissions'
import type { Reporter } from './reporter'

const LABELS: Record<SeenAct['kind'], string> = {
  run: 'ran',
  read: 'read',
  write: 'wrote',
  env: 'asked for',
  network: 'reached',
  process: 'reached',
}
const MOST_SHOWN = 8

export function printPermissions(
  { confined, file, packages, otherGrants }: PermissionsResult,
  out: Reporter,
  cwd: string,
): void {
  const row = (label: string, items: string[]): void => {
    const rest = items.length > MOST_SHOWN ? [`and ${items.length - MOST_SHOWN} more`] : []
    if (items.length > 0)
      out.data(`  ${`${label}:`.padEnd(11)}${printable([...items.slice(0, MOST_SHOWN), ...rest].join(', '))}\n`)
  }
  for (const { id, version, runs, seen, granted } of packages) {
    out.data(`${id} ${version} (${runs.join(', ')}${seen ? '' : '; has not run here yet'})\n`)
    const done = seen?.filter(({ refused }) => !refused) ?? []
    for (const label of unique(Object.values(LABELS)))
      row(
        label,
        done.flatMap(({ kind, subject }) => (LABELS[kind] === label ? subject : [])),
      )
    for (const act of seen?.filter(({ refused }) => refused) ?? [])
      row('refused', [phraseFor(act) + (act.right ? ` (${grantCommand(id, act.right)})` : '')])
    for (const right of granted) row('granted', [right])
  }
  for (const [name, rights] of Object.entries(otherGrants)) {
    out.data(`${name} (no fetched script or macro of this build)\n`)
    for (const right of rights) row('granted', [right])
  }
  if (packages.length === 0) out.note('No dependency runs code at build time\n')
  const by = file === null ? 'with no grants' : `by ${displayPath({ cwd }, file)}`
  out.note(
    confined
      ? `Builds here are confined, ${by}\n`
      : 'Builds here are not confined; an empty tpkg-permissions.toml turns that on\n',
  )
}
