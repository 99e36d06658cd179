/** Finds the command that a Cargo command line means. */

import { refused } from '../../base/errors'
import { once } from '../../base/memo'
import { words } from '../../base/text'
import { asList, CargoConfig } from '../../cargo/config'
import type { Context } from '../../inputs/context'
import { parseLeading, type CargoLine } from './grammar'

/** No alias or plug-in can take these names. */
const BUILT_IN =
  words(`add bench build check clean config doc fetch fix generate-lockfile git-checkout help info init install
  locate-project login logout metadata new owner package pkgid publish read-manifest remove report run rustc rustdoc search
  test tree uninstall update vendor verify-project version yank`)
const SHORT_NAMES: Record<string, string> = { b: 'build', c: 'check', d: 'doc', r: 'run', t: 'test', rm: 'remove' }

export function isBuiltIn(command: string): boolean {
  return BUILT_IN.includes(command)
}

/** Returns the leading flags and the rest of the line, whose first word is no alias. */
export async function expandAliases(context: Context, args: string[]): Promise<CargoLine> {
  const config = once(() => CargoConfig.load(context))
  const seen: string[] = []
  let line = parseLeading(args)
  for (;;) {
    const [command, ...rest] = line.words
    if (command === undefined || isBuiltIn(command)) return line
    const alias =
      (await config()).get('alias', command) ?? (Object.hasOwn(SHORT_NAMES, command) ? SHORT_NAMES[command] : undefined)
    if (alias === undefined) return line
    if (seen.includes(command) || asList(alias).length === 0) throw refused(`the alias \`${command}\``)
    seen.push(command)
    const expanded = parseLeading([...asList(alias), ...rest])
    line = { ...expanded, flags: { ...expanded.flags, ...line.flags } }
  }
}
