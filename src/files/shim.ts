/** tpkg's own `cargo` script, which programs and plug-ins get as `$CARGO` so that their builds come back to tpkg. */
import { shipped } from './shipped'
import { SHIM_DIR } from './paths'

/** The script's path, unless it is missing or could not find the Node that it asks for. */
export function usableShim(
  read: (path: string) => string | undefined,
  isOnPath: (program: string) => boolean,
): string | undefined {
  const path = shipped(`${SHIM_DIR}/cargo`)
  const text = read(path)
  const interpreter = /^#!\S*\/env (\S+)/.exec(text ?? '')?.[1]
  return text !== undefined && (interpreter === undefined || isOnPath(interpreter)) ? path : undefined
}
