// A scratch home, cache and workspace in which tests drive the real binary.
import { execFile, execFileSync, spawn } from 'node:child_process'
import * as fs from 'node:fs'
import { constants, tmpdir } from 'node:os'
import { pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { expect, inject, onTestFinished } from 'vitest'
import { delimiter, dirname, join, ownForm, resolve } from '../../src/os/path'
import { patiently } from '../../src/os/windows/files'
import { BIN, PATH, RUSTC, TRIPLE, variablesFor } from './programs'
import { compilesIn, scriptsIn, whyNoReport } from './report'
import { asOnUnix, EXE, IS_WINDOWS, namesAsOnUnix, requireUnix } from './systems'

export { BIN, PROJECT, RUST_MINOR, SYSROOT, TRIPLE } from './programs'

/** Writes down each crate that rustc compiles, and runs `$BEFORE_RUSTC` and `$AFTER_RUSTC` around that. */
const SHIM = `#!/bin/sh
case " $* " in *" --out-dir "*) ;; *) exec "$REAL_RUSTC" "$@" ;; esac
previous=
for arg; do [ "$previous" = --crate-name ] && crate=$arg; previous=$arg; done
echo "compiled $crate" >> "\${TPKG_TEST_LOG:-/dev/null}"
[ -z "$BEFORE_RUSTC" ] || eval "$BEFORE_RUSTC"
[ -z "$AFTER_RUSTC" ] && exec "$REAL_RUSTC" "$@"
"$REAL_RUSTC" "$@" && eval "$AFTER_RUSTC"
`

const UNIX_TOOLS = /^(\/(usr|bin)\/.*|sh|bash|cc|gcc|ar|make|find|tar|mv|cp|ln|env|script|gdb|flock|openssl)$/

/** On a busy machine, Wine now and then fails to start a process. */
const starting = <T>(start: () => T) => patiently(start, (error: any) => error.code === 'UNKNOWN')

export type Files = Record<string, string | Buffer | null>
export type Env = Record<string, string | undefined>
export type Options = { cwd?: string; env?: Env }

export const prints = (value: unknown) => `fn main() { println!("{}", ${value}); }\n`
export const returns = (value: unknown) => `pub fn value() -> i64 { ${value} }\n`

/** Makes a script too slow to be run again in each checkout, so that what was observed of it decides. */
export const SLOW = 'std::thread::sleep(std::time::Duration::from_millis(1050));'

/** A script with its `OUT_DIR` in `out`. */
export const script = (body: string) => `fn main() {
  #[allow(unused)] let out = std::path::PathBuf::from(std::env::var("OUT_DIR").unwrap());
  ${body}
}\n`

export const manifest = (name: string, rest = '', { version = '0.1.0', edition = '2021' } = {}) =>
  `[package]\nname = "${name}"\nversion = "${version}"\nedition = "${edition}"\n${rest}\n`

export function writeFiles(dir: string, files: Files) {
  for (const [name, content] of Object.entries(files)) {
    const path = resolve(dir, name)
    if (content === null) fs.rmSync(path, { recursive: true, force: true })
    else {
      fs.mkdirSync(dirname(path), { recursive: true })
      fs.writeFileSync(path, content)
      if (typeof content !== 'string' || !content.startsWith('#!/')) continue
      if (!name.endsWith('.rs')) requireUnix()
      fs.chmodSync(path, 0o755)
    }
  }
}

export class Sandbox {
  readonly top = ownForm(fs.realpathSync.native(fs.mkdtempSync(join(tmpdir(), 'tpkg-test-'))))
  readonly dir: string
  readonly cache = join(this.top, 'cache')
  readonly env: Env = {
    PATH: join(this.top, 'tools') + delimiter + PATH,
    ...variablesFor(join(this.top, 'home')),
    TPKG_CACHE_DIR: this.cache,
    REAL_RUSTC: RUSTC,
    GIT_CONFIG_NOSYSTEM: '1',
    // `compiled` is read from tpkg's line for each unit, which `tpkg cargo` prints only when asked.
    TPKG_REPORT: '1',
    LANG: 'C.UTF-8',
    ...(process.env.TPKG_TEST_VERIFY && { TPKG_VERIFY: '1' }),
  }
  private runs = 0

  constructor(name: string) {
    this.dir = join(this.top, name)
    fs.mkdirSync(this.dir, { recursive: true })
    for (const dir of ['registry', 'tools']) fs.mkdirSync(join(this.top, dir))
    fs.cpSync(inject('warmCache'), this.cache, { recursive: true, preserveTimestamps: true })
    writeFiles(this.top, {
      'home/.cargo/config.toml': `[source.crates-io]\nreplace-with = "test"\n[source.test]\ndirectory = "${this.top}/registry"\n`,
      'home/.gitconfig': `[user]\nname = Test\nemail = test@example.invalid\n[init]\ndefaultBranch = main\n[protocol]\nallow = never
[protocol "file"]\nallow = always\n[url "${pathToFileURL(this.top)}/hosts/"]\ninsteadOf = https://\n`,
    })
  }

  path = (...parts: string[]) => resolve(this.dir, ...parts)
  built = (name: string, workspace = '.') => this.path(workspace, 'build', TRIPLE, name)
  bin = (name: string, workspace = '.') => this.path(workspace, 'bin', TRIPLE, name)
  lib = (name = '', workspace = '.') => this.path(workspace, 'lib', TRIPLE, name)
  write = (files: Files) => writeFiles(this.dir, files)
  read = (name: string) => fs.readFileSync(this.path(name), 'utf8')
  exists = (name: string) => fs.existsSync(this.path(name)) || fs.existsSync(this.path(name) + EXE)
  list = (dir: string) => (this.exists(dir) ? namesAsOnUnix(fs.readdirSync(this.path(dir))).sort() : [])
  copy = (from: string, to: string) =>
    fs.cpSync(this.path(from), this.path(to), { recursive: true, filter: (it) => !/[\\/]\.rust$/.test(it) })

  /** Puts a shim before rustc on PATH. That is another compiler to tpkg, and turns some of its fast paths off. */
  withShim() {
    writeFiles(this.top, { 'tools/rustc': SHIM })
    return this
  }

  /** Takes away the warm cache that a sandbox starts with, for a test of a first run or of what a cache holds. */
  withoutCache() {
    fs.rmSync(this.cache, { recursive: true })
    return this
  }

  /** Runs any program in the sandbox's environment, and returns its stdout. */
  exec = (program: string, args: string[] = [], options?: Options) =>
    execFileSync(this.program(program), args, { ...this.settings(options), stdio: 'pipe' })

  /** As `exec`, for a program that takes long. Vitest fails a run in which a test blocks for a minute. */
  execAsync = (program: string, args: string[] = [], options?: Options) =>
    promisify(execFile)(this.program(program), args, this.settings(options)).then(
      ({ stdout }) => stdout,
      (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)),
    )

  private program(name: string) {
    if (UNIX_TOOLS.test(name) || name === BIN) requireUnix()
    return name
  }

  private settings({ cwd = '.', env }: Options = {}) {
    return { cwd: this.path(cwd), env: this.envWith(env), encoding: 'utf8', maxBuffer: 1 << 28 } as const
  }

  private envWith(env: Env = {}) {
    if ((env.BEFORE_RUSTC || env.AFTER_RUSTC) && !this.exists(join(this.top, 'tools/rustc')))
      throw new Error('BEFORE_RUSTC and AFTER_RUSTC need `withShim`')
    return { ...this.env, ...(IS_WINDOWS && env.HOME && variablesFor(env.HOME)), ...env }
  }

  /** A file that is run without a command is built quietly, and `tpkg cargo` obeys Cargo's `term.quiet`. */
  private mayBeQuiet(args: string[], { cwd = '.', env }: Options) {
    const configs = [cwd, '.', join(this.top, 'home')].map((dir) => this.path(dir, '.cargo/config.toml'))
    const settings = configs.filter((path) => fs.statSync(path, { throwIfNoEntry: false })?.isFile()).map(this.read)
    return (
      /[./]/.test(args[0] ?? '') ||
      args.some((arg) => /^-[a-z]*q/.test(arg)) ||
      /quiet/i.test([...args, ...Object.keys(this.envWith(env)), ...settings].join())
    )
  }

  start(command: string | string[], { cwd = '.', env }: Options = {}) {
    const log = join(this.top, `log-${this.runs++}`)
    fs.writeFileSync(log, '')

    const args = typeof command === 'string' ? command.split(' ').filter(Boolean) : command
    const child = starting(() =>
      spawn(process.execPath, [BIN, ...args], {
        cwd: this.path(cwd),
        env: this.envWith({ TPKG_TEST_LOG: log, ...env }),
      }),
    )
    const text = { stdout: '', stderr: '' }
    child.stdin.end()
    child.stdout.on('data', (more) => (text.stdout += more))
    child.stderr.on('data', (more) => (text.stderr += more))
    /** What the shim and other stand-ins have written down so far. */
    const logged = (verb: string) =>
      [...fs.readFileSync(log, 'utf8').matchAll(new RegExp(`^${verb} (.*)`, 'gm'))].map((it) => it[1]).sort()
    const mayBeQuiet = this.mayBeQuiet(args, { cwd, env })
    const done = new Promise((resolve) => child.on('close', resolve)).then(() => {
      const { exitCode, signalCode: signal } = child
      /** As a shell gives it, but `null` for a run that was killed outright. */
      const code = signal && signal !== 'SIGKILL' ? 128 + constants.signals[signal] : exitCode
      const result = {
        code,
        ...asOnUnix(text),
        /** The crates that tpkg says it compiled. */
        compiled: compilesIn(text.stderr),
        /** The packages whose scripts it says it ran, and the stand-ins that wrote down that they did. */
        ran: [...scriptsIn(text.stderr), ...logged('ran')].sort(),
      }
      const reason = whyNoReport(text.stderr, code, mayBeQuiet)
      const refuse = () =>
        expect.unreachable(`cannot tell what \`tpkg ${args.join(' ')}\` compiled: ${reason}\n${text.stderr}`)
      return reason ? Object.defineProperty(result, 'compiled', { get: refuse, enumerable: false }) : result
    })
    return { child, text, logged, done }
  }

  /** Runs tpkg, which may end in any way. */
  try = (command: string | string[], options?: Options) => this.start(command, options).done

  /** Runs tpkg, which must succeed. */
  async tpkg(command: string | string[], options?: Options) {
    const result = await this.try(command, options)
    expect(result.code, `tpkg ${command}\n${result.stdout}${result.stderr}`).toBe(0)
    return result
  }

  /** Runs tpkg, which must fail with one error, and returns its stderr. */
  async fails(command: string | string[], code = 65, options?: Options) {
    const result = await this.try(command, options)
    expect(result.code, `tpkg ${command}\n${result.stdout}${result.stderr}`).toBe(code)
    expect(result.stderr).toMatch(/^error: /m)
    expect(result.stderr).not.toMatch(/^\s+at .*:\d+:\d+\)?$|fault in tpkg/m)
    return result.stderr
  }

  json = async (command: string, options?: Options) =>
    JSON.parse((await this.tpkg(`--json ${command}`, options)).stdout)

  /** Commits files to a repository, which is `https://<id>` unless `id` is a path. Returns the commit. */
  commit(id: string, files: Files, ...tags: string[]) {
    const cwd = id.startsWith('.') ? this.path(id) : this.host(id)
    writeFiles(cwd, files)
    const git = (...args: string[]) => this.exec('git', args, { cwd })
    if (!fs.existsSync(join(cwd, '.git'))) git('init', '-q')
    git('add', '-A')
    git('commit', '-q', '--allow-empty', '-m', 'change')
    for (const tag of tags) git('tag', '-f', tag)
    return git('rev-parse', 'HEAD').trim()
  }

  host = (id: string) => join(this.top, 'hosts', id)

  /** Adds a crate to the registry, which is a directory source. Returns its directory. */
  publish(name: string, version: string, files: Files, rest = '') {
    const dir = join(this.top, 'registry', `${name}-${version}`)
    const checksum = Buffer.from(`${name}${version}`.padEnd(32).slice(0, 32)).toString('hex')
    writeFiles(dir, {
      'Cargo.toml': manifest(name, rest, { version }),
      '.cargo-checksum.json': `{"files":{},"package":"${checksum}"}`,
      ...files,
    })
    return dir
  }
}

/** A sandbox whose directory holds these files. It is removed after the test. */
export function sandbox(files: Files = {}, name = 'ws', whenDone = onTestFinished) {
  const box = new Sandbox(name)
  box.write(files)
  whenDone(() =>
    process.env.TPKG_TEST_KEEP ? undefined : fs.rmSync(box.top, { recursive: true, force: true, maxRetries: 5 }),
  )
  return box
}

export async function until(condition: () => unknown) {
  await expect.poll(condition, { timeout: 60_000, interval: 20 }).toBeTruthy()
}

/** A small seeded generator of numbers in [0, 1). */
export function seeded(seed: number) {
  let state = Math.imul(seed + 1, 0x9e3779b1)
  const next = () => ((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 8) / 2 ** 24
  return {
    next,
    below: (count: number) => Math.floor(next() * count),
    pick: <T>(items: T[]) => items[Math.floor(next() * items.length)],
  }
}
