/** Checks what tpkg itself runs on. */
import { shellWord } from '../base/text'
import { requireBinding, userBindings } from '../binding/binding'
import { openSqlite, prebuiltBinding, shippedBinding } from '../files/sqlite'
import { statOf } from '../files/status'
import type { Context } from '../inputs/context'
import { runProcess } from '../process/run'
import { ok, problem, problemOf, type CheckResult } from './finding'

const REINSTALL = 'uninstall tpkg, and install it again'

export function checkNode(): CheckResult {
  return ok(`Node ${process.version}`, process.execPath)
}

/** Gets the binding as any command would, which may compile one. */
export async function checkBinding(context: Context): Promise<CheckResult> {
  try {
    const prebuilt = prebuiltBinding()
    for (const file of [prebuilt, shippedBinding(), ...userBindings(context)]) {
      if (!file || !statOf(file)) continue
      const { code, signal } = await loadElsewhere(context, file)
      if (code === 0) break
      const remedy = file === prebuilt ? REINSTALL : `run \`rm ${shellWord(file)}\`, and tpkg compiles another`
      if (signal) return problem(`the binding is damaged: loading it ends Node with ${signal}`, remedy, file)
    }
    const file = await requireBinding(context)
    const db = openSqlite(':memory:', 0)
    const version = db.prepare<[], string>('SELECT sqlite_version()').pluck().get()
    db.close()
    return ok(`SQLite ${version}`, file)
  } catch (error) {
    return problemOf(error, REINSTALL)
  }
}

/** Loads a binding in another process, since a truncated one crashes whichever loads it. */
function loadElsewhere(context: Context, file: string): ReturnType<typeof runProcess> {
  const args = ['-e', 'process.dlopen({ exports: {} }, process.argv[1])', file]
  return runProcess(context, { program: process.execPath, args, cwd: '/' })
}
