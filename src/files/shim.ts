/** tpkg's own `cargo` script, which programs and plug-ins get as `$CARGO` so that their builds come back to tpkg. */
import { os } from '../os'
import { SHIM_DIR } from './paths'
import { shipped } from './shipped'

/**
 * The script's path, unless it is missing or would find no Node, in the archive or on PATH. Windows has none to give, since not
 * every program can start a batch file.
 */
export function usableShim(
  isFile: (path: string) => boolean,
  isOnPath: (program: string) => boolean,
): string | undefined {
  const path = shipped(`${SHIM_DIR}/cargo`)
  return os.hasExec && isFile(path) && (isFile(shipped('node/bin/node')) || isOnPath('node')) ? path : undefined
}
