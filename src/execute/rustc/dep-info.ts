/** Reads the lists of inputs that rustc and linkers write. They look like Makefiles, but are not quite. */
import { ownForm } from '../../os/path'

export interface DepInfo {
  files: string[]
  variables: string[]
}

const ESCAPES: Record<string, string> = { n: '\n', r: '\r' }

/** The inputs in a dep-info file. Each also has a line `path:` to itself, the only place where it can be parsed safely. */
function loneTargets(text: string): string[] {
  return text
    .split(/\r?\n/)
    .filter((line) => line.endsWith(':') && !line.startsWith('# ') && !/(?<!\\) /.test(line))
    .map((line) => line.slice(0, -1))
}

/** In a file name only the space is escaped. Variables' values are skipped, since tpkg reads those itself. */
export function parseDepInfo(text: string): DepInfo {
  return {
    files: loneTargets(text).map((path) => ownForm(path.replaceAll('\\ ', ' '))),
    variables: [...text.matchAll(/^# env-dep:([^=\r\n]*)/gm)].map(([, name = '']) =>
      name.replace(/\\(.)/g, (_, escaped: string) => ESCAPES[escaped] ?? escaped),
    ),
  }
}

/** lld escapes paths as make does, and GNU ld not at all, so each path is returned both raw and unescaped. */
export function parseLinkerInputs(text: string): string[] {
  const lines = text.split(/\r?\n/).filter((line) => line.endsWith(':') && !line.startsWith(' '))
  const paths = lines.map((line) => line.slice(0, -1))
  return [...new Set(paths.flatMap((path) => [path, path.replace(/\\([ #])/g, '$1').replaceAll('$$', '$')]))]
}
