/** For the project's own scripts. A binding that is kept with tpkg's files serves every home and cache. */
import { compileBinding } from '../binding/compile'
import { operate } from '../pipeline/session'
import type { TpkgEvent } from '../system/events'
import { bindingInUse, shippedBinding } from '../system/sqlite'

/** Compiles a binding into the checkout, unless one there fits this Node. Returns the file of the one that fits. */
export async function shipBinding(onEvent?: (event: TpkgEvent) => void): Promise<string> {
  if (!bindingInUse()) await operate((context) => compileBinding(context, shippedBinding()), { onEvent })
  return bindingInUse() ?? shippedBinding()
}
