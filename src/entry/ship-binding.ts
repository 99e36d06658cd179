/** For the scripts in `scripts/`: puts SQLite's binding among tpkg's own files, where it serves every user and cache. */
import type { TpkgEvent } from '../base/events'
import { compileBinding } from '../binding/compile'
import { bindingInUse, shippedBinding } from '../files/sqlite'
import { operate } from '../pipeline/session'

/** Compiles a binding into the checkout, unless one there fits this Node. Returns the file of the one that fits. */
export async function shipBinding(onEvent?: (event: TpkgEvent) => void): Promise<string> {
  if (!bindingInUse()) await operate((context) => compileBinding(context, shippedBinding()), { onEvent })
  return bindingInUse() ?? shippedBinding()
}
