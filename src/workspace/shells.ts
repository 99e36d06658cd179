/** The commands by which the user's shell gets tpkg's directories on its `PATH`. */
import type { Reader } from '../inputs/reader'
import { os } from '../os'
import { asSubpath, basename, delimiter, systemForm } from '../os/path'

export const SHELLS = ['bash', 'zsh', 'fish', 'powershell', 'cmd'] as const
export type Shell = (typeof SHELLS)[number]

/** A shell that is none of these is taken to be like bash. */
export function usersShell(reader: Reader): Shell {
  const name = basename(reader.env('SHELL') ?? os.shell, '.exe').replace('pwsh', 'powershell')
  return SHELLS.find((shell) => shell === name) ?? 'bash'
}

/** The line that has a shell carry out what `tpkg env` prints. */
export function usingEnv(shell: Shell, ...flags: string[]): string {
  const command = ['tpkg env', ...flags].join(' ')
  if (shell === 'powershell') return `${command} | Invoke-Expression`
  if (shell === 'cmd') return `for /f "delims=" %i in ('${command} --shell cmd') do %i`
  return shell === 'fish' ? `${command} | source` : `eval "$(${command})"`
}

export function settingPath(shell: Shell, dirs: string[]): string {
  const value = dirs.map(systemForm).join(delimiter)
  // PowerShell takes typographic quotation marks for plain ones.
  if (shell === 'powershell') return `$env:PATH = '${value.replace(/['\u2018-\u201b]/g, '$&$&')}'`
  if (shell === 'cmd') return `set "PATH=${value.replaceAll('"', '')}"`
  // The Unix shells for Windows write `C:/dir` as `/C/dir`.
  const unix = dirs.map((dir) => (dir.startsWith('//') ? dir : asSubpath(dir)))
  if (shell === 'fish') return `set -gx PATH ${unix.map((dir) => `'${dir.replace(/['\\]/g, '\\$&')}'`).join(' ')}`
  return `export PATH='${unix.join(':').replaceAll("'", "'\\''")}'`
}
