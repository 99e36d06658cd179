/** Windows. Nothing here needs an administrator or a C compiler. */
import { linkSync, rmSync } from 'node:fs'
import { cpus } from 'node:os'
import { attempt } from '../../base/attempt'
import { errno } from '../../base/errors'
import type { OperatingSystem } from '../operating-system'
import { join } from '../path'
import { unix } from '../unix'
import { isInUse, isLinkTo, link, move, patiently, removeFile, replaceFile } from './files'
import { whyForbidden } from './paths'
import { dieOf, isBatchFile, killTree, quote, spawn, variablesOf } from './processes'

export const windows: OperatingSystem = {
  name: 'win32',
  hasTracer: false,
  hasExec: false,
  sdk: 'msvc',
  shell: 'powershell',

  spawn,
  quote,
  longestCommand: (program) => (isBatchFile(program) ? 6000 : 30_000),
  variableName: (name) => name.toUpperCase(),
  variablesOf,
  homeVariable: 'USERPROFILE',
  ownCommandLine: () => undefined,
  dieOf,
  killTree,
  // The directory of another process cannot be asked for, so only git itself is ended, by simple-git.
  killChildrenIn: () => undefined,
  isAlive: unix.isAlive,
  isStopped: () => false,
  anyProcessHasVariable: () => false,
  openFileLimit: () => Infinity,

  isInUse,
  move,
  replaceFile,
  removeFile,
  hasSymlinks: false,
  link,
  isLinkTo,
  hardLink: linkSync,
  ignoresCase: true,
  whyForbidden,
  // A file cannot be opened, nor made again, until its removal is complete.
  openLock: (open) => patiently(open, (error) => /^SQLITE_(CANTOPEN|READONLY)$/.test(errno(error) ?? '')),
  removeLock(path, close) {
    close()
    // This fails if another process has opened it meanwhile, which then removes it.
    attempt(() => rmSync(path, { force: true }))
  },

  jobserver: 'semaphore',
  makePipe: () => Promise.resolve(false),
  inheritedPipe: () => undefined,
  pathOfDescriptor: () => undefined,

  isRunnable: (stats) => stats.isFile(),
  programFile: (name) => (/\.(exe|com|cmd|bat)$/i.test(name) ? name : `${name}.exe`),
  commandFiles: (name) => [`${name}.exe`, `${name}.cmd`],
  libraryFiles: (name) => [`${name}.lib`, `lib${name}.a`, `lib${name}.dll.a`, `${name}.dll.lib`],
  libraryPath: { variable: 'PATH', defaults: () => [] },
  sharedLibraryDir: 'bin',
  cacheDir: (env, home) => env('LOCALAPPDATA') || join(home, 'AppData', 'Local'),
  getCompiler: "install Visual Studio's build tools for C++, with a Windows SDK",
  addonLinkFlags: [],
  browser: 'explorer.exe',
  // eslint-disable-next-line no-restricted-properties -- Windows sets it, and it describes the machine.
  describeProcessor: () => `${cpus()[0]?.model} ${process.env.PROCESSOR_IDENTIFIER}`,
}
