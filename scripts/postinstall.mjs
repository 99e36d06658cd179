// Compiles tpkg's bytecode and its parts in C. This never fails an install: a build compiles whatever is missing, and reports
// what goes wrong. A fresh clone has no bundle yet, and ready.mjs runs this again once it has made one.
import { rmSync } from 'node:fs'

try {
  // An earlier release may have left an addon that does not fit this one, and would be loaded to build its successor.
  rmSync(new URL('../prebuilt', import.meta.url), { recursive: true, force: true })
  await (await import('../dist/prebuild.js')).default.prebuild()
} catch {
  // tpkg then works without.
}
