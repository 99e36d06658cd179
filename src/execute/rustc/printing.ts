/** Takes in what rustc or rustdoc prints, up to a size that can be stored and shown again. */
import { Excerpt } from '../../base/excerpt'
import { byLine, type ProcessOptions } from '../../process/run'

const MIB = 1 << 20

/** How many characters are kept of each kind of line on stderr. Macros and linkers print the plain ones. */
const ALLOWANCES = { artifact: Infinity, errors: 16 * MIB, warnings: 24 * MIB, 'plain lines': 4 * MIB }

function kindOf(line: string): keyof typeof ALLOWANCES {
  if (!line.startsWith('{"$message_type"')) return 'plain lines'
  if (line.startsWith('{"$message_type":"artifact"')) return 'artifact'
  return line.includes('"level":"error') ? 'errors' : 'warnings'
}

/** `onLine` gets each line of stderr. `whole` keeps all of stdout, for a run whose product that is. */
export function compilerPrinting(
  onLine: (line: string) => void,
  whole = false,
): { listeners: Pick<ProcessOptions, 'onStdout' | 'onStderr'>; stdout: () => string } {
  const stdout = new Excerpt((whole ? 256 : 4) * MIB)
  const left = { ...ALLOWANCES }
  const onStderr = byLine((line) => {
    const kind = kindOf(line)
    if (left[kind] < 0) return
    left[kind] -= line.length + 1
    onLine(left[kind] < 0 ? `[tpkg left out the compiler's further ${kind}]` : line)
  })
  return { listeners: { onStdout: (text) => stdout.add(text), onStderr }, stdout: () => stdout.text() }
}
