/** Swaps two paths in one step, through the addon in `runtime/exchange`. Node has no call for that. */

/** A library cannot be unloaded, so a process loads it once for all its builds. */
let loaded: typeof exchange | undefined

export function canExchange(): boolean {
  return loaded !== undefined
}

/** It throws if this Node cannot load the file. */
export function loadExchange(file: string): void {
  if (loaded) return
  const addon = { exports: {} }
  process.dlopen(addon, file)
  loaded = addon.exports as typeof exchange
}

/** Returns false, and changes nothing, if the addon has not been loaded or the file system refuses. */
export function exchange(one: string, other: string): boolean {
  return loaded?.(one, other) ?? false
}
