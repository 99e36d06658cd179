import { closeSync, constants, openSync } from 'node:fs'
import { errno } from '../base/errors'
import type { OperatingSystem } from './operating-system'
import { join } from './path'
import { unix } from './unix'

const O_EXLOCK = 0x20

export const macos: OperatingSystem = {
  ...unix,
  sdk: 'xcode',
  ignoresCase: true,
  tryFlock(path) {
    try {
      const descriptor = openSync(path, constants.O_CREAT | constants.O_RDWR | constants.O_NONBLOCK | O_EXLOCK)
      return () => closeSync(descriptor)
    } catch (error) {
      return errno(error) === 'EAGAIN' ? undefined : () => undefined
    }
  },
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
