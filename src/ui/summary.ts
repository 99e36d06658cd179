/** A command's account of what it reused and why the rest ran, in Markdown, for `TPKG_SUMMARY`. */
import type { TestResult } from '../operations/test'

const MOST_ROWS = 100

/** Returns nothing for a command that builds nothing. */
export function summaryOf(command: string, { units, runs = [] }: Partial<TestResult>): string | undefined {
  if (!units) return undefined
  const [compiled, ran] = [units.filter(({ status }) => status === 'compiled'), runs.filter(({ cached }) => !cached)]
  const counts = [
    `${units.length - compiled.length} of ${units.length} units`,
    ...(runs.length > 0 ? [`${runs.length - ran.length} of ${runs.length} passes`] : []),
  ]
  const rows = [
    ...compiled.map((it) => [it.package, it.kind === 'script-run' ? 'script' : `${it.kind} ${it.name}`, it.reason]),
    ...ran.map((it) => [it.package, `tests of ${it.kind} ${it.name}`, it.reason ?? 'passes are not cached']),
  ].map((cells) => `| ${cells.map(escaped).join(' | ')} |\n`)
  const rest = rows.length > MOST_ROWS ? `\nAnd ${rows.length - MOST_ROWS} more.\n` : ''
  const table = `| Package | Ran | Because |\n| --- | --- | --- |\n${rows.slice(0, MOST_ROWS).join('')}${rest}\n`
  return `**${command}** reused ${counts.join(' and ')}.\n\n${rows.length > 0 ? table : ''}`
}

export function summaryOfFailure(command: string, { message }: Error): string {
  return `**${command}** failed: ${escaped(message)}.\n\n`
}

function escaped(text: string): string {
  return text.replace(/[\\`*_[\]<>|&~$]/g, '\\$&').replace(/\s+/g, ' ')
}
