/** The commands by which the user's shell gets tpkg's directories on its `PATH`. */
import { isWithin } from '../files/paths'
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
  if (shell === 'cmd') return `for /f "delims=" %i in ('${command} --shell cmd') do @call %i`
  return shell === 'fish' ? `${command} | source` : `eval "$(${command})"`
}

/** The command that puts `first` before the `rest` of `PATH`. The shells of Windows read it in some code page, so it keeps to ASCII. */
export function settingPath(shell: Shell, first: string[], rest: string[], home: string): string {
  const dirs = [...first, ...rest]
  if (shell === 'powershell') {
    const value = dirs.map(systemForm).join(delimiter).replaceAll("'", "''")
    return `$env:PATH = '${value.replace(/[^ -~]/g, (unit) => `' + [char]${unit.charCodeAt(0)} + '`)}'`
  }
  if (shell === 'cmd') {
    const own = first.map((dir) => systemForm(isWithin(dir, home) ? `%USERPROFILE%${dir.slice(home.length)}` : dir))
    return `set "PATH=${[...own, '%PATH%'].join(';')}"`
  }
  // The Unix shells for Windows write `C:/dir` as `/C/dir`.
  const unix = dirs.map((dir) => (dir.startsWith('//') ? dir : asSubpath(dir)))
  if (shell === 'fish') return `set -gx PATH ${unix.map((dir) => `'${dir.replace(/['\\]/g, '\\$&')}'`).join(' ')}`
  return `export PATH='${unix.join(':').replaceAll("'", "'\\''")}'`
}

/** Whether cmd may misread a directory in that command. */
export function isUnsafeInCmd(dir: string, home: string): boolean {
  return /[^ -~]|[%^]/.test(isWithin(dir, home) ? dir.slice(home.length) : dir)
}
