/** Says what typing `cargo` would run. */
import { shellWord } from '../base/text'
import { isShim, SHIM_DIR } from '../files/paths'
import { shipped } from '../files/shipped'
import type { Context } from '../inputs/context'
import { os } from '../os'
import { delimiter, resolve } from '../os/path'
import { usersShell, usingEnv } from '../workspace/shells'
import { ok, skipped, warning, type CheckResult } from './finding'

export function checkPath(context: Context): CheckResult {
  const { reader, cwd } = context
  const putFirst = `run \`${usingEnv(usersShell(reader), '--cargo')}\`, and put that line last in your shell's start-up file`
  const dirs = (reader.env('PATH') ?? '').split(delimiter).filter(Boolean)
  const paths = dirs.flatMap((dir) => os.commandFiles('cargo').map((name) => resolve(cwd, dir, name)))
  const own = reader.realpath(shipped(`${SHIM_DIR}/${os.commandFiles('cargo').at(-1)}`))
  const first = paths.find((path) => reader.isRunnable(path))
  const real = first && reader.realpath(first)
  if (real === own) return ok("the first `cargo` is tpkg's", first)
  if (real && isShim(real)) return warning('the first `cargo` belongs to another copy of tpkg', putFirst, first)

  const shims = paths.map((path) => reader.realpath(path)).filter(isShim)
  if (shims.includes(own) && !reader.isRunnable(own))
    return warning("tpkg's `cargo` is on PATH, but is not executable", `run \`chmod +x ${shellWord(own)}\``, own)
  if (shims.length > 0) return warning("tpkg's `cargo` was put on PATH, but is not the first there", putFirst, first)
  return first
    ? ok("the first `cargo` is not tpkg's; `tpkg env --cargo` changes that", first)
    : skipped('it has no `cargo`')
}
