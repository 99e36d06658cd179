/** Paths on Windows, which have drives, two separators and no letter case, and may not have some names. */
import { win32 } from 'node:path'
import type { PathForms } from '../path-forms'

function ownForm(path: string): string {
  return path
    .replaceAll('\\', '/')
    .replace(/^\/\/\?\/(UNC\/)?/, (_, isShare: string | undefined) => (isShare ? '//' : ''))
    .replace(/^[a-z]:/, (drive) => drive.toUpperCase())
}

const systemForm = (path: string): string => path.replaceAll('/', '\\')

export const forWindows: PathForms = {
  ownForm,
  systemForm,
  // JSON and Rust's string literals double each backslash.
  spellingsOf: (path) => [path, systemForm(path), path.replaceAll('/', '\\\\')],
  folded: (path) => path.toLowerCase(),
  asSubpath: (path) => path.replace(/^\/\//, '/UNC/').replace(/^([A-Z]):/, '/$1'),
  fromSubpath: (rest) => rest.replace(/^\/UNC\//, '//').replace(/^\/([A-Z])(?=\/|$)/, '$1:'),
  join: (...parts) => ownForm(win32.join(...parts)),
  resolve: (...parts) => ownForm(win32.resolve(...parts)),
  normalize: (path) => ownForm(win32.normalize(path)),
  dirname: (path) => ownForm(win32.dirname(path)),
  relative: (from, to) => ownForm(win32.relative(from, to)),
}

const DEVICE = /^(con|prn|aux|nul|(com|lpt)[0-9¹²³]|conin\$|conout\$) *(\.|$)/i

/** Why a file cannot have this name, if it cannot. Node would make some of these files, and other programs then fail on them. */
export function whyForbidden(name: string): string | undefined {
  const character = /[<>:"|?*\\]|[^ -\uffff]/.exec(name)?.[0]
  if (character !== undefined) return `Windows allows no ${JSON.stringify(character)} in a file's name`
  if (DEVICE.test(name)) return `\`${name}\` names a device on Windows`
  return /[^.][. ]+$/.test(name) ? "Windows allows no dot or space at the end of a file's name" : undefined
}
