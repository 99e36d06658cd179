import type { TpkgError } from '../base/errors'
import type { TpkgEvent } from '../base/events'

const CODES = { green: '1;32', red: '1;31', yellow: '1;33', cyan: '1;36', blue: '1;34', dim: '2' }

export type Paint = (colour: keyof typeof CODES, text: string) => string

export function painter(colour: boolean): Paint {
  return (name, text) => (colour ? `\x1b[${CODES[name]}m${text}\x1b[0m` : text)
}

/** A right-aligned verb and its subject. */
export function statusLine(paint: Paint, verb: string, subject: string, colour: keyof typeof CODES = 'green'): string {
  return `${paint(colour, verb.padStart(12))} ${subject}\n`
}

/** The one place where an error becomes text. */
export function errorText(paint: Paint, { message, details, hint }: TpkgError): string {
  // A hint that had no suggestion before it starts in lower case, as all others do.
  const advice = hint?.replace(/^[A-Z](?=[a-z ])/, (letter) => letter.toLowerCase())
  const lines = [
    ...details.map((line) => line.replace(/^-->/, (arrow) => paint('blue', arrow))),
    ...(advice ? [`${paint('cyan', 'hint')}: ${advice}`] : []),
  ]
  return `${paint('red', 'error')}: ${message}\n${lines.map((line) => `${`  ${line}`.trimEnd()}\n`).join('')}`
}

export function errorDocument({ code, message, details, hint }: TpkgError): object {
  return { error: { code, message, details, hint: hint ?? null } }
}

export function bytes(size: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(size, 1)) / 10))
  return power === 0 ? `${size} B` : `${(size / 1024 ** power).toFixed(1)} ${' KMGT'[power]}iB`
}

/** Rows as lines, with the columns lined up. */
export function table(rows: string[][]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0))
  const widths = (rows[0] ?? []).map((_, column) => width(column))
  return rows
    .map(
      (row) =>
        `${row
          .map((cell, column) => cell.padEnd(widths[column] ?? 0))
          .join('  ')
          .trimEnd()}\n`,
    )
    .join('')
}

/** What follows the word `Finished`. */
export function summary({
  compiled,
  compiledRemotely,
  restored,
  remote,
  fresh,
  seconds,
}: Omit<Extract<TpkgEvent, { type: 'built' }>, 'type'>): string {
  const counts = `${compiled} compiled${compiledRemotely > 0 ? ` (${compiledRemotely} remotely)` : ''}, ${restored} restored${remote > 0 ? ` (${remote} from the remote cache)` : ''}, ${fresh} fresh`
  return compiled + restored === 0 ? counts : `${counts} in ${seconds.toFixed(2)}s`
}
