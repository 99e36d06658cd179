/** Takes in what a script prints: all its directives, and as much of the rest as an error can show. */
import { TpkgError } from '../../base/errors'
import { Excerpt } from '../../base/excerpt'
import { byLine, type Exit } from '../../process/run'
import type { ScriptUnit } from '../../unit/unit'
import { directiveLines } from './directives'

const SHOWN = 2 << 20
const MOST_DIRECTIVE_TEXT = 64 << 20

export class ScriptPrinting {
  private readonly stdout = new Excerpt(SHOWN)
  private readonly stderr = new Excerpt(SHOWN)
  private readonly lines: string[] = []
  private length = 0
  private readonly split = byLine((text) => {
    for (const line of directiveLines(text))
      if ((this.length += line.length) < MOST_DIRECTIVE_TEXT) this.lines.push(line)
  })

  readonly listeners = {
    onStdout: (text: string): void => {
      this.stdout.add(text)
      this.split(text)
    },
    onStderr: (text: string): void => this.stderr.add(text),
  }

  constructor(private readonly unit: ScriptUnit) {}

  /** Call it once the script has ended. */
  finish(): Pick<Exit, 'stdout' | 'stderr'> & { lines: string[] } {
    this.split('\n')
    if (this.length >= MOST_DIRECTIVE_TEXT)
      throw new TpkgError(
        'script-failed',
        `the script of \`${this.unit.pkg.id}\` printed more than 64 MiB of directives`,
        {
          hint: 'watch a directory instead of each of its files, and put long values in files of `OUT_DIR`',
        },
      )
    return { lines: this.lines, stdout: this.stdout.text(), stderr: this.stderr.text() }
  }
}
