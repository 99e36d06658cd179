/** Cargo's command line, for the commands that tpkg carries out. Whatever is not understood here is left to Cargo. */
import { refused, unsupported } from '../../base/errors'
import { words } from '../../base/text'

type Arity = 'switch' | 'value' | 'values'
type Flags = Record<string, Arity>
export type FlagValues = Record<string, true | string | string[]>

const flags = (arity: Arity, names: string): Flags => Object.fromEntries(words(names).map((name) => [name, arity]))

const GLOBAL = {
  color: 'value',
  config: 'values',
  ...flags('switch', 'verbose quiet locked offline frozen'),
} satisfies Flags
const COMPILE = {
  ...GLOBAL,
  ...flags('switch', 'all-features no-default-features ignore-rust-version'),
  ...flags('value', 'profile jobs target-dir'),
  ...flags('values', 'features target message-format bin example'),
}
const PROJECT = { ...COMPILE, release: 'switch', 'manifest-path': 'value' } satisfies Flags
const PACKAGE = { ...PROJECT, package: 'value', ...flags('switch', 'lib bins examples') } satisfies Flags
const WORKSPACE = { ...PACKAGE, ...flags('switch', 'workspace all'), ...flags('values', 'package exclude') }
const TEST_TARGETS = { ...flags('switch', 'tests benches all-targets'), ...flags('values', 'test bench') }
const TARGETS = { ...WORKSPACE, ...TEST_TARGETS }
const BENCH = { ...TARGETS, ...flags('switch', 'no-run no-fail-fast') }
const BUILD = { ...TARGETS, 'keep-going': 'switch' } satisfies Flags

export const COMMAND_FLAGS = {
  build: BUILD,
  check: BUILD,
  clippy: { ...BUILD, 'no-deps': 'switch' },
  run: { ...PROJECT, package: 'value', 'keep-going': 'switch' },
  test: { ...BENCH, doc: 'switch' },
  bench: Object.fromEntries(Object.entries(BENCH).filter(([name]) => name !== 'release')),
  doc: { ...WORKSPACE, ...flags('switch', 'open no-deps document-private-items keep-going') },
  rustc: { ...PACKAGE, ...TEST_TARGETS, 'keep-going': 'switch', 'crate-type': 'values' },
  rustdoc: { ...PACKAGE, ...flags('switch', 'open keep-going') },
  install: {
    ...COMPILE,
    ...flags('switch', 'force no-track debug bins examples keep-going'),
    ...flags('value', 'version registry git branch tag rev path root'),
  },
} satisfies Record<string, Flags>

export type CargoCommand = keyof typeof COMMAND_FLAGS

const LETTERS: Record<string, string> = {
  v: 'verbose',
  q: 'quiet',
  p: 'package',
  F: 'features',
  j: 'jobs',
  r: 'release',
  f: 'force',
  m: 'manifest-path',
}

const EXCLUSIVE = [
  ['release', 'profile'],
  ['quiet', 'verbose'],
  ['debug', 'profile'],
  ...words('lib bin bins example examples test tests bench benches all-targets no-run').map((other) => ['doc', other]),
]

export interface CargoLine {
  flags: FlagValues
  /** The words that are no flags. */
  words: string[]
  /** What followed `--`. */
  passed: string[]
}

/** Parses the flags before the command. `words` starts with the command. */
export function parseLeading(args: string[]): CargoLine {
  return parse(args, GLOBAL, true)
}

export function parseCommand(command: CargoCommand, args: string[], leading: FlagValues): CargoLine {
  // `run` gives everything from the program's first argument on to the program, flags included.
  const line = parse(args, COMMAND_FLAGS[command], command === 'run')
  const config = [leading.config ?? [], line.flags.config ?? []].flat() as string[]
  const all: FlagValues = { ...leading, ...line.flags, config }
  const clash = EXCLUSIVE.find((pair) => pair.every((name) => name in all))
  if (clash) throw refused(`\`--${clash[0]}\` with \`--${clash[1]}\``)
  return { ...line, flags: all }
}

function parse(args: string[], known: Flags, stopAtWord: boolean): CargoLine {
  const line: CargoLine = { flags: {}, words: [], passed: [] }
  const rest = [...args]
  for (let arg; (arg = rest.shift()) !== undefined;) {
    if (arg === '--') return { ...line, passed: rest }
    if (arg.startsWith('--')) {
      const [, name = '', value] = /^--([^=]*)(?:=(.*))?$/s.exec(arg) ?? []
      take(line.flags, known, { name, value, typed: `--${name}` }, rest)
    } else if (arg.startsWith('-') && arg !== '-') {
      const name = LETTERS[arg.charAt(1)] ?? ''
      const more = arg.slice(2)
      const takesValue = known[name]?.startsWith('value') ?? false
      take(
        line.flags,
        known,
        { name, value: takesValue && more ? more.replace(/^=/, '') : undefined, typed: arg.slice(0, 2) },
        rest,
      )
      // Only a newer Cargo has `-m`, so its use is noted here and checked once the version is known.
      if (name === 'manifest-path') line.flags['short-m'] = true
      if (more.startsWith('-') && !takesValue) throw refused(`\`${arg}\``)
      if (more && !takesValue) rest.unshift(`-${more}`)
    } else if (stopAtWord) return { ...line, words: [arg, ...rest] }
    else line.words.push(arg)
  }
  return line
}

/** Whether a flag is one that Cargo has for other commands only. Of `rustdoc`'s, tpkg lacks those that choose tests. */
function isForOtherCommands(name: string): boolean {
  return !Object.hasOwn(TEST_TARGETS, name) && Object.values(COMMAND_FLAGS).some((known) => Object.hasOwn(known, name))
}

function take(
  found: FlagValues,
  known: Flags,
  flag: { name: string; value: string | undefined; typed: string },
  rest: string[],
): void {
  const { name, typed } = flag
  const arity = Object.hasOwn(known, name) ? known[name] : undefined
  if (arity === undefined) throw (isForOtherCommands(name) ? refused : unsupported)(`\`${typed}\``)
  if (name in found && arity !== 'values') throw (name === 'verbose' ? unsupported : refused)(`\`${typed}\` twice`)
  if (arity === 'switch') {
    if (flag.value !== undefined) throw refused(`a value for \`${typed}\``)
    found[name] = true
    return
  }
  const isFlag = (next: string): boolean => /^-./.test(next) && !(name === 'jobs' && /^-\d/.test(next))
  const value = flag.value ?? (rest[0] === undefined || isFlag(rest[0]) ? undefined : rest.shift())
  if (value === undefined || (value === '' && name !== 'features')) throw refused(`\`${typed}\` without a value`)
  found[name] = arity === 'value' ? value : [...((found[name] as string[] | undefined) ?? []), value]
}
