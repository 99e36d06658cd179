/** Processes on Windows, which has no signals, and one name for a variable whatever its case. */
import { spawn as spawnProgram, spawnSync, type ChildProcess, type StdioOptions } from 'node:child_process'
import { toNamespacedPath } from 'node:path'
import { attempt } from '../../base/attempt'
import { errno } from '../../base/errors'
import type { Command, Env } from '../operating-system'
import { join, systemForm } from '../path'
import { patiently } from './files'

/** The variables in which tpkg gives paths to compilers, scripts and programs. */
const HOLDS_PATHS =
  /^(PATH|OUT_DIR|CARGO(_MANIFEST_(DIR|PATH)|_TARGET_TMPDIR|_BIN_EXE_.*)?|RUSTDOC|RUSTC(_LINKER|(_WORKSPACE)?_WRAPPER)?)$/
// eslint-disable-next-line no-restricted-properties -- What Windows gave this process, which no result depends on.
const given = process.env
const LONGEST_PLAIN_PATH = 259
/** The exit code of a process that Ctrl-C has ended, as a signed number. */
const STATUS_CONTROL_C_EXIT = 0xc000013a | 0

export function variablesOf(env: Env): Env {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name.toUpperCase(), value]))
}

/** Of two spellings of a name, the later has the value. A name that this process was given keeps its case. */
function variablesForChild(env: Env): Env {
  const spelling = new Map(Object.keys(given).map((name) => [name.toUpperCase(), name]))
  const entries = Object.entries(env).map(([name, value]): [string, [string, string | undefined]] => {
    const key = name.toUpperCase()
    const isOwn = value !== undefined && HOLDS_PATHS.test(key) && value !== given[name]
    return [key, [spelling.get(key) ?? name, isOwn ? systemForm(value) : value]]
  })
  return Object.fromEntries(new Map(entries).values())
}

/** Backslashes are doubled only before a quotation mark. */
export function quote(word: string): string {
  return /^[^\s"]+$/.test(word)
    ? word
    : `"${word.replace(/(\\*)("|$)/g, (_, slashes: string, mark: string) => slashes + slashes + (mark && '\\"'))}"`
}

export function isBatchFile(program: string): boolean {
  return /\.(cmd|bat)$/i.test(program)
}

export function spawn({ program, args, cwd, env }: Command, stdio: StdioOptions): ChildProcess {
  const file = program.length > LONGEST_PLAIN_PATH ? toNamespacedPath(program) : systemForm(program)
  const options = { cwd: systemForm(cwd), env: env && variablesForChild(env), stdio }
  // Nothing has started after these errors, which a scanner's hold on a new program causes, or Wine on a busy machine.
  const mayPass = (error: unknown): boolean => ['EBUSY', 'UNKNOWN'].includes(errno(error) ?? '')
  if (!isBatchFile(program)) return patiently(() => spawnProgram(file, args, options), mayPass)
  // Only cmd.exe can run a batch file. This library escapes the arguments, so that they stay text.
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- Few commands need it.
  return (require('cross-spawn') as typeof spawnProgram)(file, args, options)
}

export function killTree(pid: number): void {
  const taskkill = join(given.SystemRoot ?? 'C:/Windows', 'System32', 'taskkill.exe')
  spawnSync(taskkill, ['/F', '/T', '/PID', String(pid)], { stdio: 'ignore', windowsHide: true })
  attempt(() => process.kill(pid))
}

export function dieOf(): void {
  // eslint-disable-next-line no-restricted-properties -- An exit code stands for the signal, which Windows lacks.
  process.exit(STATUS_CONTROL_C_EXIT)
}
