/** The addon in `runtime/addon`, which is compiled when tpkg is installed. It only saves time, and every caller can do without. */
import { once } from './memo'
import { shipped } from './shipped'

export type Watch = object & { readonly brand: 'Watch' }

/** A function that cannot do its work returns nothing, or false. The caller then asks Node, which also gives the error if there is one. */
export interface Addon {
  /** They fill in the mode, size, inode, owner, device, mtime and ctime, or return false if the path cannot be looked at. */
  stat(path: string, fields: Float64Array): boolean
  lstat(path: string, fields: Float64Array): boolean
  mkfifo(path: string): boolean
  /** Swaps two paths in one step. If it returns false, nothing has changed. */
  exchange(one: string, other: string): boolean
  randomName(): string | undefined
  sha256(bytes: Uint8Array): string | undefined
  digestFile(path: string): string | undefined
  /** It reads and hashes on one of Node's threads for files. */
  digestFileInPool(path: string): Promise<string | undefined> | undefined
  /**
   * The `request` is the directory, the arguments and the variables, each ending in a NUL. The child gets the `descriptors` as
   * 3, 4, … The caller gets its ID and three descriptors to close: its two streams, and one that is readable once it has ended.
   */
  spawn(
    request: Buffer,
    argCount: number,
    descriptors: number[],
  ): [pid: number, stdout: number, stderr: number, end: number] | undefined
  /** Waits for a child. Returns its exit code, or minus the number of the signal that ended it. */
  reap(pid: number): number | undefined
  /** Calls back for as long as a descriptor is readable. Call `unwatch` once, before that is closed. */
  watch(descriptor: number, onReadable: () => void): Watch | undefined
  unwatch(watch: Watch): void
}

export function addonFile(): string {
  return shipped('prebuilt/addon.node')
}

export const addon = once((): Addon | undefined => {
  // eslint-disable-next-line no-restricted-properties -- It changes no result, and holds for the whole process.
  if (process.platform !== 'linux' || process.env.TPKG_ADDON === '0') return undefined
  const module = { exports: {} as Addon }
  try {
    process.dlopen(module, addonFile())
    return module.exports
  } catch {
    return undefined
  }
})
