/** Says what typing `cargo` would run. */
import { delimiter, join, resolve } from 'node:path'
import { shellWord } from '../base/text'
import { isShim, SHIM_DIR } from '../files/paths'
import { shipped } from '../files/shipped'
import type { Context } from '../inputs/context'
import { which } from '../inputs/lookup'
import { ok, skipped, warning, type CheckResult } from './finding'

const PUT_FIRST = 'run `eval "$(tpkg env --cargo)"`, and put that line last in your shell\'s start-up file'

export function checkPath(context: Context): CheckResult {
  const { reader, cwd } = context
  const own = reader.realpath(shipped(`${SHIM_DIR}/cargo`))
  const first = which(context, 'cargo')
  const real = first && reader.realpath(first)
  if (real === own) return ok("the first `cargo` is tpkg's", first)
  if (real && isShim(real)) return warning('the first `cargo` belongs to another copy of tpkg', PUT_FIRST, first)

  const dirs = (reader.env('PATH') ?? '').split(delimiter).filter(Boolean)
  const shims = dirs.map((dir) => reader.realpath(join(resolve(cwd, dir), 'cargo'))).filter(isShim)
  if (shims.includes(own) && !reader.isRunnable(own))
    return warning("tpkg's `cargo` is on PATH, but is not executable", `run \`chmod +x ${shellWord(own)}\``, own)
  if (shims.length > 0) return warning("tpkg's `cargo` was put on PATH, but is not the first there", PUT_FIRST, first)
  return first
    ? ok("the first `cargo` is not tpkg's; `tpkg env --cargo` changes that", first)
    : skipped('it has no `cargo`')
}
