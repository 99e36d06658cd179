// For tests that do not apply on every system. Whole files of them are listed in vitest.config.mts.
import { delimiter } from 'node:path'
import { test } from 'vitest'
import { getCurrentTest } from 'vitest/suite'

export const IS_LINUX = process.platform === 'linux'
export const IS_WINDOWS = process.platform === 'win32'
export const EXE = IS_WINDOWS ? '.exe' : ''
/** The file of a shared library. */
export const dylib = (name: string) => (IS_WINDOWS ? `${name}.dll` : `lib${name}.${IS_LINUX ? 'so' : 'dylib'}`)
/** The value of a variable such as `PATH`. */
export const pathList = (...dirs: unknown[]) => dirs.join(delimiter)

/** For what needs the tracer, `/proc` or GNU's tools. */
export const onLinux = test.runIf(IS_LINUX)
/** For what needs signals, modes, symbolic links or a shell. */
export const onUnix = test.skipIf(IS_WINDOWS)

/** Skips the running test on Windows, which cannot start the script or make the file that it is about to need. */
export function requireUnix() {
  if (IS_WINDOWS) getCurrentTest()?.context.skip('it needs Unix')
}

/** Tests write the paths that they expect as on Unix. Of standard output, only the paths of sources are changed. */
export function asOnUnix({ stdout, stderr }: { stdout: string; stderr: string }) {
  if (!IS_WINDOWS) return { stdout, stderr }
  const sources = stdout.startsWith('{') ? /\b(src|tests)(\\\\[\w.-]+)+/g : /\b(src|tests)(\\[\w.-]+)+/g
  return {
    stdout: stdout.replace(sources, (path) => path.replace(/\\+/g, '/')),
    stderr: stderr.replace(/(?<=[\w.:])\\(?=[\w.])/g, '/'),
  }
}

/** The same for the names in a directory: a program has no `.exe`, and no debug info beside it. */
export function namesAsOnUnix(names: string[]) {
  return IS_WINDOWS ? names.filter((name) => !name.endsWith('.pdb')).map((name) => name.replace(/\.exe$/, '')) : names
}
