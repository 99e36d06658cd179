import type { ChildProcess, StdioOptions } from 'node:child_process'
import type { Stats } from 'node:fs'

export type Env = Record<string, string | undefined>

export interface Command {
  program: string
  args: string[]
  cwd: string
  /** Laid over the caller's environment; `undefined` unsets. */
  env?: Env
}

/** What a process has from its parent, besides arguments and variables. Signals are given by their numbers. */
export interface ProcessState {
  /** Those from 3 up. */
  descriptors: number[]
  ignored: number[]
  blocked: number[]
  /** The soft limit on open files, if it is known. */
  openFiles?: number
}

/** All that tpkg does differently from one operating system to another. */
export interface OperatingSystem {
  /** Node's name for it. */
  name: string
  /** Whether the library in `runtime/tracer` can be preloaded here. */
  hasTracer: boolean
  /** Whether a process can become another program, and has the signals and descriptors that `runtime/launcher` hands on. */
  hasExec: boolean
  /** The kit that has the linker and the system's libraries, where `cc` does not tell of those. */
  sdk?: 'msvc' | 'xcode'
  /** The shell of a user who has no `SHELL`. */
  shell: 'bash' | 'powershell'
  /** Where `runtime/confiner` works: the system's directories that any build may read, and the devices that it may use. */
  confinement?: { reads: string[]; devices: string[] }

  /** Starts a process with exactly the command's variables. No shell sees its arguments. */
  spawn(command: Command, stdio: StdioOptions, options?: { detached?: boolean }): ChildProcess
  /** An argument as it is shown in a command line, where the shells are not those of Unix. */
  quote?: (word: string) => string
  /** How many characters of arguments a program is sure to take. */
  longestCommand(program: string): number
  /** The name under which `variablesOf` has a variable. */
  variableName(name: string): string
  /** The same variables, each under one name however it was spelt. */
  variablesOf(env: Env): Env
  homeVariable: string
  /** This process's command line with the bytes that Node could not decode, as `base/bytes` writes them, if it can be had. */
  ownCommandLine(): string[] | undefined
  /** Ends this process by a signal. It returns if the signal does not end it, as in a container's first process. */
  dieOf(signal: NodeJS.Signals): void
  /** Kills a process and all its descendants. */
  killTree(pid: number): void
  /** Kills each child that runs in `dir`, with its descendants. For simple-git, which does not give its processes' IDs. */
  killChildrenIn(dir: string): void
  isAlive: (pid: number) => boolean
  /** Whether a process has been stopped, as by Ctrl-Z or a debugger. */
  isStopped(pid: number): boolean
  /** Whether a living process was started with a variable that ends in this text. Only a system with the tracer can tell. */
  anyProcessHasVariable(ending: string): boolean
  /** How many files this process may have open. */
  openFileLimit(): number

  /** Whether an error may only mean that another process has the file open, or runs it. */
  isInUse(error: unknown): boolean
  /** Renames a file or directory to a free path. */
  move(from: string, to: string): void
  /** Moves a file over another, and leaves a running program undisturbed. On Unix the path is never missing meanwhile. */
  replaceFile(from: string, to: string): void
  /** Takes a file away from its path, if it is there, even while it runs. */
  removeFile(path: string): void
  /** Without them, what `link` makes of a file does not follow when that is replaced, and looks like any other file. */
  hasSymlinks: boolean
  /** Makes `path` lead to `target`, which may be relative to the directory of `path`. */
  link(target: string, path: string): void
  /** Whether `path` is what `link` would make for `target` now. */
  isLinkTo(path: string, target: string): boolean
  /** Whether a file is usually found by its name in any letter case. */
  ignoresCase: boolean
  /** Why a file cannot have this name, if it cannot. */
  whyForbidden: (name: string) => string | undefined
  hardLink(file: string, path: string): void
  /**
   * Takes the exclusive lock of `flock(2)`, which is Cargo's kind, and returns the way to give it up. Returns nothing if it is
   * held. Where there is no such lock to be had, it counts as taken. Absent where Cargo locks a file's bytes, as SQLite does.
   */
  tryFlock?(path: string): (() => void) | undefined
  /** Opens a lock that another process may just be removing. */
  openLock<T>(open: () => T): T
  /** Removes the file of a lock that this process holds, and calls `close` to give the lock up. */
  removeLock(path: string, close: () => void): void

  /** What holds the tokens of make's jobserver. */
  jobserver: 'pipe' | 'semaphore'
  /** Makes a named pipe for a jobserver, unless one that nobody has open is at `path`. Returns whether there is one now. */
  makePipe(path: string): Promise<boolean>
  /** A path that opens the pipe with these descriptors, if the parent process really passed them down. */
  inheritedPipe(read: number, write: number): string | undefined
  /** A path by which other processes can open one of this process's descriptors, if there is such a thing. */
  pathOfDescriptor(descriptor: number): string | undefined

  isRunnable(stats: Stats): boolean
  /** The name of a program's file. */
  programFile(name: string): string
  /** The files that a shell tries for a command's name. The last is a script's. */
  commandFiles(name: string): string[]
  /** The names under which the linker looks for a native library. */
  libraryFiles(name: string): string[]
  /** The variable that lists directories of shared libraries, and those that stop being searched once it is set. */
  libraryPath: { variable: string; defaults: (home: () => string) => string[] }
  /** The folder of a toolchain that has the compiler's own shared libraries. */
  sharedLibraryDir: 'lib' | 'bin'
  /** The directory that holds a user's caches. */
  cacheDir(env: (name: string) => string | undefined, home: string): string
  /** Advice on installing a C compiler, for an error's hint. */
  getCompiler: string
  /** The flags that link a Node addon, such as SQLite's binding. */
  addonLinkFlags: string[]
  /** The program that shows a page in the user's browser. */
  browser: string
  /** Text that differs between processors with different instruction sets. */
  describeProcessor(): string
}
