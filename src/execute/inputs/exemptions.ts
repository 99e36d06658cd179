/**
 * The variables and kernel files that work may read without depending on them. Each row names who reads and exactly what,
 * and test/cache/exemptions.test.ts shows why it is safe.
 */
import { words } from '../../base/text'
import type { Actor } from '../../toolchain/trace-log'

/** Whose code is the work's own. */
export type OwnCode = 'script' | 'macro' | 'test'

/**
 * `toolchain`: rustc, rustdoc and the linker. `buildTool`: a program that the work started, which `BUILD_TOOLS` names.
 * `shellChild`: any other, if the work also started a shell, and so is under Cargo's rules. `child`: any other at all.
 * The programs that a test starts count as the test, which may check their very words.
 */
export type VariableReader = OwnCode | 'toolchain' | 'buildTool' | 'shellChild' | 'child'

const TOOLS: VariableReader[] = ['toolchain', 'buildTool', 'shellChild']
const ALL_BUT_TESTS: VariableReader[] = [...TOOLS, 'child', 'script', 'macro']

export const EXEMPT_VARIABLES = {
  /** It counts by the programs that it led to. A script can also watch it, which a test cannot. */
  searchPath: { readers: ALL_BUT_TESTS, names: ['PATH'] },
  /** tpkg sets it to a program, which counts when it is started. */
  cargo: { readers: [...ALL_BUT_TESTS, 'test'], names: ['CARGO'] },
  /** tpkg sets these to the compiler that is in the key, and to the directory whose files are the result. */
  givenToScripts: { readers: ['script', 'child', ...TOOLS], names: words('RUSTC RUSTDOC OUT_DIR') },
  /** They say how much may run at once. Cargo does not count them either. */
  jobs: { readers: ALL_BUT_TESTS, names: words('CARGO_MAKEFLAGS NUM_JOBS') },
  jobsOfMake: { readers: TOOLS, names: words('MAKEFLAGS MFLAGS MAKELEVEL') },
  /** It names the toolchain that is in the key. */
  rustup: { readers: TOOLS, names: ['RUSTUP_TOOLCHAIN'] },
  /** They say where files go that are removed again. */
  temporary: { readers: TOOLS, names: words('TMPDIR TMP TEMP') },
  /** They change only how messages look. */
  messages: {
    readers: TOOLS,
    names:
      words(`TERM TERMINFO TERMINFO_DIRS TERM_URLS COLORTERM NO_COLOR CLICOLOR CLICOLOR_FORCE GCC_COLORS GCC_URLS PAGER GIT_PAGER
      LANG LANGUAGE LC_ALL LC_COLLATE LC_CTYPE LC_MESSAGES LC_NUMERIC LC_TIME RUST_BACKTRACE RUST_LIB_BACKTRACE`),
  },
  /** git fits what it prints to these, and a script may keep that. */
  width: { readers: ['toolchain', 'shellChild'], names: words('COLUMNS LINES') },
  /** They give another name for the current directory. An output that holds it is found by its path. */
  directory: { readers: TOOLS, names: words('PWD OLDPWD') },
  /** rustc and the linker write the same files whatever these hold. */
  idle: { readers: ['toolchain'], names: words('CI HOME MALLOC_CONF RUST_MIN_STACK TZ') },
} satisfies Record<string, { readers: VariableReader[]; names: string[] }>

export function isExemptVariable(name: string, reader: VariableReader): boolean {
  const rows: { readers: VariableReader[]; names: string[] }[] = Object.values(EXEMPT_VARIABLES)
  return rows.some(({ readers, names }) => names.includes(name) && readers.includes(reader))
}

/** They take their whole environment only to pass it on, and read single variables in ways that the tracer sees. */
const BUILD_TOOLS =
  words(`gcc g++ cc c++ cc1 cc1plus collect2 lto1 lto-wrapper clang clang++ as ar ranlib nm strip objcopy
  ld ld.bfd ld.gold ld.lld ld.mold lld mold git pkgconf pkg-config protoc rustfmt rustup`)

/** Whether a file's name is that of a build tool, perhaps after a target's triple or `llvm-`, and before a version. */
export function namesBuildTool(name: string): boolean {
  return BUILD_TOOLS.includes(
    name.replace(/-[\d.]+$/, '').replace(/^(llvm-|(\w+-)+(gnu\w*|musl\w*|eabi\w*|elf|mingw32|android\w*)-)/, ''),
  )
}

const ANYONE: Actor[] = ['ownCode', 'child', 'toolchain']

const EXEMPT_PATHS: { readers: Actor[]; path: RegExp }[] = [
  // These devices hold nothing, or stand for what the process has open already.
  { readers: ANYONE, path: /^\/dev(\/(null|zero|full|u?random|tty|ptmx|pts\/\d+|std(in|out|err)|fd(\/\d+)?))?$/ },
  // A process's facts about itself. `environ`, and what lies beyond a link here, are not among them.
  {
    readers: ANYONE,
    path: /^\/proc\/(self|thread-self)(\/task(\/\d+)?)?(\/(exe|cwd|fd(\/\d+)?|maps|auxv|cmdline|comm|statm?|status))?$/,
  },
  // Tools reach their own facts by the number of their process too.
  { readers: ['child', 'toolchain'], path: /^\/proc\/\d+\/(exe|fd(\/\d+)?|maps|statm?|status)$/ },
  // What `available_parallelism` reads to count processors.
  { readers: ANYONE, path: /^\/proc\/self\/(cgroup|mountinfo)$/ },
  { readers: ANYONE, path: /^\/sys\/fs\/cgroup(\/.*)?\/(cpu\.(max|cfs_quota_us|cfs_period_us)|cgroup\.controllers)$/ },
  { readers: ANYONE, path: /^\/sys\/fs\/cgroup\/cpu(,cpuacct)?$/ },
  // What allocators read when they start.
  { readers: ANYONE, path: /^\/proc\/sys\/vm\/overcommit_memory$/ },
  { readers: ANYONE, path: /^\/sys\/(kernel\/mm\/transparent_hugepage\/\w+|devices\/system\/node\/node\d+)$/ },
  // Tools size their threads and buffers by these. The processor's features are in the key where a flag asks for them.
  { readers: ['child', 'toolchain'], path: /^\/proc\/(stat|meminfo|loadavg|sys\/vm\/nr_hugepages)$/ },
  { readers: ['child', 'toolchain'], path: /^\/sys\/devices\/system\/cpu(\/(online|possible|present))?$/ },
  { readers: ['toolchain'], path: /^\/proc\/cpuinfo$/ },
  // The system's libraries ask at their start whether SELinux or FIPS is on.
  { readers: ['child', 'toolchain'], path: /^\/proc\/(filesystems|mounts|sys\/crypto\/fips_enabled)$/ },
  { readers: ['child', 'toolchain'], path: /^(\/sys\/fs)?\/selinux$/ },
]

/** Whether a device or a file of the kernel's is exempt for all who used it. */
export function isExemptPath(path: string, actors: Set<Actor>): boolean {
  if (!/^\/(dev|proc|sys|selinux)(\/|$)/.test(path)) return false
  return EXEMPT_PATHS.some((row) => row.path.test(path) && [...actors].every((actor) => row.readers.includes(actor)))
}

/**
 * Whether a path is one that clang has built in, and looks at in every run to find headers and GPU kits. It is an input all the
 * same, but cannot have been worked out from the checkout's path.
 */
export function isBuiltIntoClang(path: string, actors: Set<Actor>): boolean {
  return !actors.has('ownCode') && /^\/(include|opt|(opt\/rocm|usr\/local\/cuda)[^/]*(\/.*)?)$/.test(path)
}
