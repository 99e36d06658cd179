/** Any Unix, with nothing but the usual tools. Linux and macOS add to this. */
import { spawn, spawnSync } from 'node:child_process'
import {
  close,
  closeSync,
  constants,
  linkSync,
  lstatSync,
  openSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs'
import { cpus } from 'node:os'
import { attempt } from '../base/attempt'
import { decodeBytes, nativePath } from '../base/bytes'
import type { OperatingSystem } from './operating-system'
import { resolve } from './path'

/** The ways to ask the system about other processes. */
export interface ProcessTable {
  childrenOf(pid: number): number[]
  directoryOf(pid: number): string | undefined
}

const outputOf = (program: string, ...args: string[]): string =>
  spawnSync(program, args, { encoding: 'utf8' }).stdout ?? ''

export const THROUGH_TOOLS: ProcessTable = {
  childrenOf: (pid) => outputOf('pgrep', '-P', String(pid)).split('\n').filter(Boolean).map(Number),
  directoryOf: (pid) => /^n(.*)$/m.exec(outputOf('lsof', '-a', '-d', 'cwd', '-p', String(pid), '-Fn'))?.[1],
}

export function killingThrough(table: ProcessTable): Pick<OperatingSystem, 'killTree' | 'killChildrenIn'> {
  // Each process is stopped before its children are listed, so that it starts no other meanwhile.
  const stopTree = (pid: number): number[] => {
    attempt(() => process.kill(pid, 'SIGSTOP'))
    return [pid, ...table.childrenOf(pid).flatMap(stopTree)]
  }
  const killTree = (pid: number): void => stopTree(pid).forEach((it) => attempt(() => process.kill(it, 'SIGKILL')))
  const killChildrenIn = (dir: string): void => {
    const real = attempt(() => realpathSync.native(dir)) ?? dir
    for (const pid of table.childrenOf(process.pid)) if (table.directoryOf(pid) === real) killTree(pid)
  }
  return { killTree, killChildrenIn }
}

export const unix: OperatingSystem = {
  name: process.platform,
  hasTracer: false,
  hasExec: true,
  shell: 'bash',

  spawn: ({ program, args, cwd, env }, stdio, options) => spawn(program, args, { cwd, env, stdio, ...options }),
  longestCommand: () => 30_000,
  variableName: (name) => name,
  variablesOf: (env) => env,
  homeVariable: 'HOME',
  ownCommandLine: () => undefined,
  dieOf(signal) {
    // Node ignores or handles some signals. Removing a signal's last listener gives it the system's default.
    attempt(() => process.on(signal, () => undefined).removeAllListeners(signal))
    process.kill(process.pid, signal)
  },
  ...killingThrough(THROUGH_TOOLS),
  isAlive(pid) {
    try {
      return process.kill(pid, 0)
    } catch (error) {
      return (error as NodeJS.ErrnoException).code !== 'ESRCH'
    }
  },
  isStopped: (pid) => /^\s*T/.test(outputOf('ps', '-o', 'state=', '-p', String(pid))),
  anyProcessHasVariable: () => false,
  openFileLimit: () => Number(outputOf('/bin/sh', '-c', 'ulimit -n')) || Infinity,

  isInUse: () => false,
  move: renameSync,
  replaceFile(from, to) {
    // Freeing a large file is slow. Holding the old one open moves that work to `close`, which runs on another thread.
    const old = attempt(() => (lstatSync(to, { throwIfNoEntry: false })?.isFile() ? openSync(to, 'r') : undefined))
    try {
      renameSync(from, to)
    } finally {
      if (old !== undefined) close(old, () => undefined)
    }
  },
  removeFile: (path) => rmSync(path, { force: true }),
  hasSymlinks: true,
  link: symlinkSync,
  isLinkTo: (path, target) => attempt(() => decodeBytes(readlinkSync(nativePath(path), 'buffer'))) === target,
  ignoresCase: false,
  whyForbidden: () => undefined,
  hardLink: linkSync,
  tryFlock(path) {
    const descriptor = openSync(path, 'a')
    // The lock belongs to the open file, so it outlasts the program that takes it.
    const { status } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'ignore', descriptor] })
    return status === 1 ? void closeSync(descriptor) : () => closeSync(descriptor)
  },
  openLock: (open) => open(),
  removeLock(path, closeLock) {
    rmSync(path, { force: true })
    closeLock()
  },

  jobserver: 'pipe',
  async makePipe(path) {
    const isPipe = (): boolean => statSync(path, { throwIfNoEntry: false })?.isFIFO() ?? false
    if (isPipe()) {
      // Opening it like this fails unless it has a reader. A pipe that a daemon keeps open still holds its old tokens.
      const held = attempt(() => openSync(path, constants.O_WRONLY | constants.O_NONBLOCK))
      if (held === undefined) return true
      closeSync(held)
      rmSync(path)
    }
    await new Promise((done) => spawn('mkfifo', [path], { stdio: 'ignore' }).on('error', done).on('exit', done))
    return isPipe()
  },
  inheritedPipe: () => undefined,
  pathOfDescriptor: () => undefined,

  isRunnable: (stats) => stats.isFile() && (stats.mode & 0o111) !== 0,
  programFile: (name) => name,
  commandFiles: (name) => [name],
  libraryFiles: (name) => [`lib${name}.a`, `lib${name}.so`],
  libraryPath: { variable: 'LD_LIBRARY_PATH', defaults: () => [] },
  sharedLibraryDir: 'lib',
  cacheDir: (env, home) => resolve(home, env('XDG_CACHE_HOME') || '.cache'),
  getCompiler:
    'install a C compiler and its library, as with `apt install gcc libc6-dev`, so that it is the first `cc` on PATH',
  // `-Bsymbolic` makes the binding use its own SQLite, and not one that is built into Node.
  addonLinkFlags: ['-shared', '-pthread', '-Wl,-Bsymbolic', '-ldl'],
  browser: 'xdg-open',
  describeProcessor: () => cpus()[0]?.model ?? '',
}
