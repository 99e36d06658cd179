import { join } from 'node:path'
import type { OperatingSystem } from './operating-system'
import { unix } from './unix'

export const macos: OperatingSystem = {
  ...unix,
  libraryFiles: (name) => [...unix.libraryFiles(name), `lib${name}.dylib`],
  libraryPath: {
    variable: 'DYLD_FALLBACK_LIBRARY_PATH',
    defaults: (home) => [join(home(), 'lib'), '/usr/local/lib', '/usr/lib'],
  },
  cacheDir: (_, home) => join(home, 'Library', 'Caches'),
  getCompiler: 'run `xcode-select --install`',
  addonLinkFlags: ['-bundle', '-undefined', 'dynamic_lookup'],
  browser: 'open',
}
