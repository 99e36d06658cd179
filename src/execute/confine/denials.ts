/** Words what code was denied, and the commands that would grant it. */
import { printable, shellWord, unique } from '../../base/text'
import { dirname } from '../../os/path'
import type { Act } from './act'
import { NETWORK, portablePath, type PathStarts } from './rights'

const MOST_SHOWN = 8
const MISLED = 'it found the empty one that its grant needs, and may have skipped its work'
const WIDE = "beware: that opens your home, Cargo's or tpkg's cache, and with it your other builds"

/** The right that would allow an act, if there is one. */
export function rightFor({ kind, subject, needs }: Act, starts: PathStarts): string | undefined {
  // rustc, as a script's probe, makes a directory of a random name in the package.
  const path = needs !== undefined && dirname(subject) === starts.package ? starts.package : (needs ?? subject)
  if (kind === 'read' || kind === 'write') return `${kind}:${portablePath(path, starts)}`
  return kind === 'env' ? `env:${subject}` : kind === 'network' ? NETWORK : undefined
}

export function grantCommand(name: string, right: string): string {
  const quote = (word: string): string => (/^\w+:~(\/[\w./-]*)?$/.test(word) ? word : shellWord(printable(word)))
  return `tpkg permissions allow ${quote(name)} ${quote(right)}`
}

const PHRASES: Record<Act['kind'], (subject: string) => string> = {
  run: (it) => `running ${it}`,
  read: (it) => `reading ${it}`,
  write: (it) => `writing to ${it}`,
  env: (it) => `the variable ${it}`,
  network: (it) => `the network, at ${it}${it.endsWith(':53') ? ', to look up a name' : ''}`,
  process: (it) => `${it}, which no grant opens`,
}

export function phraseFor({ kind, subject }: Pick<Act, 'kind' | 'subject'>): string {
  return PHRASES[kind](printable(subject))
}

/** `actor` begins the sentence. Each act comes with the command that grants it, which may have to be run `elsewhere`. */
export function describeDenials(
  actor: string,
  denials: [act: Act, command: string | undefined][],
  { elsewhere, isWide }: { elsewhere: string | undefined; isWide: boolean },
): string {
  const shown = denials.slice(0, MOST_SHOWN)
  const rest = denials.length - shown.length
  const commands = unique(shown.flatMap(([, command]) => command ?? []))
  return [
    `${actor} was refused:`,
    ...shown.map(
      ([act]) => `    ${act.isMisled ? `making ${printable(act.subject)} itself; ${MISLED}` : phraseFor(act)}`,
    ),
    ...(rest > 0 ? [`    and ${rest} more`] : []),
    ...(commands.length > 0
      ? [
          `  if you trust it with that${elsewhere ? `, in \`${elsewhere}\`` : ''}:`,
          ...commands.map((it) => `    ${it}`),
        ]
      : []),
    ...(isWide ? [`  ${WIDE}`] : []),
  ].join('\n')
}
