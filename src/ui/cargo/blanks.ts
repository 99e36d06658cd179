/** The parts of Cargo's lines that differ at each repeat of a command. A snapshot's answer has blanks in their places. */
import { os } from '../../os'

export const BLANKS = { time: '\0time\0', args: '\0args\0' }

/** `passed` is what followed `--` on this command line. */
export function fillBlanks(text: string, passed: string[]): string {
  return text
    .replace(BLANKS.time, elapsed)
    .replace(BLANKS.args, () => passed.map((arg) => ` ${commandLine([arg])}`).join(''))
}

/** The time since tpkg started, as Cargo writes a duration. */
export function elapsed(): string {
  const seconds = process.uptime()
  if (seconds < 60) return `${(Math.floor(seconds * 100) / 100).toFixed(2)}s`
  return `${Math.floor(seconds / 60)}m ${String(Math.floor(seconds % 60)).padStart(2, '0')}s`
}

/** Words quoted as Cargo quotes them, which is more often than a shell needs. */
export function commandLine(words: string[]): string {
  const onUnix = (word: string): string => (/^[\w=/,.+-]+$/.test(word) ? word : `'${word.replace(/['!]/g, "'\\$&'")}'`)
  return words.map(os.quote ?? onUnix).join(' ')
}
