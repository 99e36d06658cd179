// For tests that do not apply on every system. Whole files of them are listed in vitest.config.mts.
import { test } from 'vitest'
import { getCurrentTest } from 'vitest/suite'

export const IS_LINUX = process.platform === 'linux'
export const IS_WINDOWS = process.platform === 'win32'
export const EXE = IS_WINDOWS ? '.exe' : ''

/** For what needs the tracer, `/proc` or GNU's tools. */
export const onLinux = test.runIf(IS_LINUX)
/** For what needs signals, modes, symbolic links or a shell. */
export const onUnix = test.skipIf(IS_WINDOWS)

/** Skips the running test on Windows, which cannot start the script or make the file that it is about to need. */
export function requireUnix() {
  if (IS_WINDOWS) getCurrentTest()?.context.skip('it needs Unix')
}
