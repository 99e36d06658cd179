/** The command with which rustc has linked a program, in a form that makes the program again in any checkout. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { isWithin } from '../../files/paths'
import { statOf } from '../../files/status'
import { makeDir } from '../../files/write'
import { basename, delimiter, dirname, join } from '../../os/path'
import { runProcess } from '../../process/run'
import { Roots } from '../../workcache/roots'
import type { JobserverAccess } from '../artifacts'
import { OWN_DEPS } from '../edits/own-deps'
import { environmentOf } from '../rustc/command'
import type { KeptCommand, Prepared } from '../rustc/prepared'

export const LINK_INPUTS = 'link-inputs'
/** If this file is in the output directory, the tracer writes the linker's arguments to it, and links the objects beside it. */
const ARGUMENTS = `${LINK_INPUTS}/arguments`

/** Call it before rustc runs. Once rustc has succeeded, the function that it returns gives the command, if all of it was kept. */
export function keepCommand(prepared: Prepared, out: string): () => KeptCommand | undefined {
  const list = join(out, ARGUMENTS)
  makeDir(dirname(list))
  writeFileSync(list, '')
  return () => {
    const words = readFileSync(list, 'utf8').split('\0').slice(0, -1)
    const command = words.flatMap((arg, i) => portableArgument(prepared, out, arg, words[i - 1]))
    const isWhole = words.includes('-o') && command.every((it) => it !== undefined)
    return isWhole ? { command, objects: dirname(list) } : undefined
  }
}

/** The roots that stand for the directories of one link. */
function withLinkDirs({ roots, build }: Prepared, out: string, objects: string): Roots {
  return new Roots({ ...roots.dirs, out, objects, libraries: build.depsDir })
}

/** An argument in a form that serves any checkout, or `undefined` if it names a file of rustc's that has not been kept. */
function portableArgument(prepared: Prepared, out: string, arg: string, previous = ''): string | undefined | [] {
  const objects = join(out, LINK_INPUTS)
  const roots = withLinkDirs(prepared, out, objects)
  if (arg.startsWith('-Wl,--dependency-file=') && arg.includes(prepared.build.session.cache.dir)) return []
  // The directory that rustc offers for import libraries is empty on Linux.
  if (!arg.includes(out) || previous === '-o' || (previous === '-L' && arg.endsWith('/raw-dylibs')))
    return roots.encode(arg)
  const deps = join(out, OWN_DEPS)
  if (isWithin(arg, deps)) return roots.encode(prepared.build.depsDir + arg.slice(deps.length))
  const kept = join(objects, basename(arg))
  return arg.endsWith('.o') && statOf(kept) ? roots.encode(kept) : undefined
}

/** Links into `out`, and returns the program's name. If the linker has anything to say, rustc has to word that. */
export async function runLinker(
  prepared: Prepared,
  kept: KeptCommand,
  out: string,
  { env, descriptors }: JobserverAccess,
): Promise<string | undefined> {
  const { build, unit } = prepared
  const { session, toolchain } = build
  const roots = withLinkDirs(prepared, out, kept.objects)
  const [program = '', ...args] = kept.command.map((arg) => roots.decode(arg))
  const tools = join(toolchain.sysroot, 'lib', 'rustlib', toolchain.host, 'bin')
  const own = environmentOf(prepared)
  const PATH = [tools, own.PATH ?? session.reader.environment.PATH].filter(Boolean).join(delimiter)
  const command = { program, args, cwd: unit.pkg.anchor, env: { ...own, ...env, PATH, LC_ALL: 'C' } }
  const exit = await runProcess(session, command, { descriptors }).catch(() => undefined)
  const path = args[args.indexOf('-o') + 1] ?? ''
  if (exit?.code === 0 && exit.stdout + exit.stderr === '' && statOf(path)) return basename(path)
  if (isWithin(path, out)) rmSync(path, { force: true })
  return undefined
}
