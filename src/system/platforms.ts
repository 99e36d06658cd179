/** Why tpkg refuses to run on a system, if it does. The entry asks this, so the file imports nothing. */
export function refusalOn(platform: string): string | undefined {
  return platform === 'win32' ? 'tpkg does not run on Windows itself; use it inside WSL' : undefined
}
