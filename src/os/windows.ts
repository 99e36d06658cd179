/** Windows, on which tpkg refuses to run. Only its names for files are here. */
import type { OperatingSystem } from './operating-system'
import { unix } from './unix'

export const windows: OperatingSystem = {
  ...unix,
  refusal: 'tpkg does not run on Windows itself; use it inside WSL',
  isRunnable: (stats) => stats.isFile(),
  programFile: (name) => (name.endsWith('.exe') ? name : `${name}.exe`),
  libraryFiles: (name) => [`lib${name}.a`, `${name}.lib`],
  libraryPath: { variable: 'PATH', defaults: () => [] },
  cacheDir: (env, home) => env('LOCALAPPDATA') || home,
}
