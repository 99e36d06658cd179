/** Gives a command line to the real Cargo, or to one of its plug-ins. */
import { closeSync, openSync, readSync } from 'node:fs'
import { homedir } from 'node:os'
import { isText, isTexts, parseJson, shaped } from '../base/shapes'
import { isShim } from '../files/paths'
import { usableShim } from '../files/shim'
import { fingerprint } from '../files/stamps'
import { isRunnable, realpathOf, statOf } from '../files/status'
import type { HandOver } from '../invocation/cargo/stand-in'
import { os } from '../os'
import type { Command } from '../os/operating-system'
import { delimiter, dirname, join, resolve } from '../os/path'
import { PROCESS_STREAMS } from '../ui/streams'
import { HANDED_OVER } from './arguments'
import { buildsNothing, confinedBy } from './confined-hand-over'

/** A command line's fingerprint, and the `cargo` scripts that it has been handed to. */
interface Trail {
  line: string
  tried: string[]
}

const isTrail = shaped<Trail>({ line: isText, tried: isTexts })

/** Whether this line was handed to a `cargo` script, which has now run `tpkg cargo` with it again. */
export function hasComeBack(args: string[]): boolean {
  return triedFor(args).length > 0
}

/** Returns the command that takes the line over, or an exit code if there is none. */
export function handOver(args: string[], { plugIn, reason, note }: HandOver): Command | number {
  const tried = triedFor(args)
  const searchPath = (process.env.PATH ?? '').split(delimiter).filter(Boolean)
  const homeBin = join(process.env.CARGO_HOME || join(homedir(), '.cargo'), 'bin')
  const find = (name: string, dirs: string[]): string[] =>
    dirs.map((dir) => resolve(dir, os.programFile(name))).filter((path) => isRunnable(statOf(path)))

  // A plug-in is started directly. Cargo would set `CARGO` to itself, and the plug-in's builds would bypass tpkg.
  const shim =
    [...(os.hasExec ? [process.argv[1] ?? ''] : []), ...find('cargo', searchPath).slice(0, 1)]
      .map(realpathOf)
      .find(isShim) ??
    usableShim(
      (path) => statOf(path) !== undefined,
      (program) => find(program, searchPath).length > 0,
    )
  const [own] =
    shim && plugIn ? find(plugIn.name, searchPath.includes(homeBin) ? searchPath : [homeBin, ...searchPath]) : []
  const confiner = confinedBy(args)
  if (shim && own && plugIn) {
    // A confined plug-in's builds must come back to tpkg even if it looks for `cargo` by name, and be confined in any directory.
    const path = confiner && { PATH: [dirname(shim), ...searchPath].join(delimiter), TPKG_CONFINE: '1' }
    return { program: own, args: plugIn.args, cwd: process.cwd(), env: { CARGO: shim, ...path } }
  }
  if (confiner && !buildsNothing(args)) {
    const rule = `${confiner} confines builds here, so this line is not handed over to Cargo`
    const hint = 'if you trust its dependencies, run it with Cargo itself'
    const problem = reason ?? `tpkg does not carry out \`cargo ${args.join(' ')}\``
    PROCESS_STREAMS.stderr(`error: ${problem}\nnote: ${rule}\nhint: ${hint}\n`)
    return 101
  }
  if (args.slice(0, args.includes('--') ? args.indexOf('--') : undefined).includes('--confine'))
    PROCESS_STREAMS.stderr('note: under `tpkg cargo`, set TPKG_CONFINE=1 in place of --confine\n')
  if (note) PROCESS_STREAMS.stderr(note)

  const isReal = (path: string): boolean => !isShim(realpathOf(path)) && !tried.includes(realpathOf(path))
  const cargo = find('cargo', [...searchPath, homeBin]).find(isReal)
  if (cargo === undefined) {
    PROCESS_STREAMS.stderr('error: this needs Cargo itself, and there is none on PATH\n')
    return 101
  }
  const trail = isScript(cargo)
    ? JSON.stringify({ line: lineOf(args), tried: [...tried, realpathOf(cargo)] })
    : undefined
  return { program: cargo, args, cwd: process.cwd(), env: { [HANDED_OVER]: trail } }
}

function lineOf(args: string[]): string {
  return fingerprint(JSON.stringify([process.cwd(), args]))
}

function triedFor(args: string[]): string[] {
  const trail = parseJson(process.env[HANDED_OVER], isTrail)
  return trail?.line === lineOf(args) ? trail.tried : []
}

function isScript(path: string): boolean {
  const start = Buffer.alloc(2)
  const fd = openSync(path, 'r')
  readSync(fd, start)
  closeSync(fd)
  return start.toString() === '#!'
}
