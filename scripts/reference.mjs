// Renders oclif's description of the commands as Markdown and as a man page.

const SETTINGS = [
  ['RUST_PATH', 'Workspaces to search, separated as in PATH. The first is where packages are installed'],
  ['TPKG_CACHE_DIR', "The workcache. Default: tpkg in the platform's cache directory"],
  ['TPKG_CACHE_MAX', 'The size that the cache trims itself to, such as 500M. Default: 20G'],
  ['TPKG_CONFINE', '1 is the same as --confine, also for tpkg cargo'],
  ['TPKG_EXPLAIN', '1 is the same as --explain, also for tpkg cargo'],
  ['TPKG_RELINK', '0 compiles all the dependents of an edited library, even if its interface is the same'],
  ['TPKG_SUMMARY', 'A file to which each build adds what it reused and why the rest ran, in Markdown'],
  ['TPKG_TEST_CACHE', '1 is the same as test --cached, also for tpkg cargo test'],
  ['TPKG_TEST_PARALLEL', '1 is the same as test --parallel, also for tpkg cargo test'],
  ['TPKG_TRACE', "0 turns observation off, so that results are reused by Cargo's rules"],
  [
    'TPKG_VERIFY',
    '1 plans afresh and compiles spared crates too, and fails if a short way would have answered otherwise',
  ],
  ['TPKG_REPORT', "1 has tpkg cargo add tpkg's line for each unit, its counts, and a note at every hand-over"],
  ['TPKG_REMOTE_CACHE', 'The URL of a team cache: http, https, grpc or grpcs'],
  ['TPKG_REMOTE_CACHE_MODE', 'read, the default, or write, which also reads'],
  ['TPKG_REMOTE_CACHE_TOKEN', 'A bearer token for the remote cache'],
  ['TPKG_REMOTE_CACHE_HEADERS', 'Further headers for it, as name=value,name=value'],
  ['TPKG_REMOTE_EXEC', 'The grpc or grpcs URL of a Remote Execution engine'],
  ['TPKG_REMOTE_EXEC_MODE', 'both, the default, or only, which sends all that can go'],
  ['TPKG_REMOTE_EXEC_JOBS', 'How many units may be on the engine at once. Default: 32'],
  ['TPKG_REMOTE_EXEC_PLATFORM', 'Properties that choose its workers, as name=value,name=value'],
  ['TPKG_REMOTE_EXEC_TIMEOUT', 'How many seconds it may go without finishing a unit. Default: 300'],
  ['TPKG_REMOTE_EXEC_TOKEN, TPKG_REMOTE_EXEC_HEADERS', 'As for the remote cache'],
  ['TPKG_REMOTE_CLIENT_CERT, TPKG_REMOTE_CLIENT_KEY', 'PEM files of a client certificate for grpcs'],
  ['TPKG_NODE', 'The Node that runs tpkg, unless that came with its own. Default: node on PATH'],
  ['TPKG_HTTP_TIMEOUT', 'How many seconds the download of an archive may stay silent. Default: 20'],
  ['RUSTC, RUSTFLAGS, RUSTC_WRAPPER', 'As in Cargo, for both kinds of package'],
  ['NO_COLOR', 'Turns colour off'],
]

const EXIT_CODES = [
  ['0', 'Success'],
  ['1', 'audit has found a vulnerability'],
  ['2', 'A wrong command, flag or ID'],
  ['65', 'The work failed'],
  ['130', 'Interrupted. tpkg dies of the signal, so this is what a shell shows for Ctrl-C'],
  ['any', 'run, test, bench, do, rustc and tool run pass on the code of their program'],
]

const nameOf = ({ id }) => id.replace(':', ' ')
const usageOf = ({ usage }) => `tpkg ${usage}`
const rowOf = ({ char, name, helpValue, description }) => [
  `${char ? `-${char}, ` : ''}--${name}${helpValue ? ` ${helpValue}` : ''}`,
  description,
]
const ownFlags = ({ flags }) => Object.values(flags).filter(({ helpGroup }) => !helpGroup)

/** Each group of shared flags, with the commands that take each flag. */
function sharedFlags(commands) {
  const groups = new Map()
  for (const command of commands) {
    for (const flag of Object.values(command.flags).filter(({ helpGroup }) => helpGroup)) {
      const group = groups.get(flag.helpGroup) ?? groups.set(flag.helpGroup, new Map()).get(flag.helpGroup)
      const entry = group.get(flag.name) ?? group.set(flag.name, { flag, users: [] }).get(flag.name)
      entry.users.push(nameOf(command))
    }
  }
  return [...groups].map(([name, flags]) => [`${name[0].toUpperCase()}${name.slice(1)} flags`, [...flags.values()]])
}

export function commandReference(commands) {
  const prose = (text) => text.replace(/[<|]/g, '\\$&')
  const code = (text) => `\`${text.replaceAll('|', '\\|')}\``
  const table = (heads, rows) =>
    [heads, heads.map(() => '---'), ...rows.map(([first, ...rest]) => [code(first), ...rest.map(prose)])]
      .map((row) => `| ${row.join(' | ')} |`)
      .join('\n')
  const section = (command) => [
    `## ${nameOf(command)}`,
    `\`${usageOf(command)}\``,
    prose([`${command.summary}.`, command.description].filter(Boolean).join(' ')),
    ['```sh', ...command.examples, '```'].join('\n'),
    ...(ownFlags(command).length > 0 ? [table(['Flag', 'Does'], ownFlags(command).map(rowOf))] : []),
  ]
  const shared = ([title, flags]) => [
    `## ${title}`,
    table(
      ['Flag', 'Does', 'Commands'],
      flags.map(({ flag, users }) => [...rowOf(flag), title.startsWith('Output') ? 'all' : users.join(', ')]),
    ),
  ]
  const blocks = [
    '# Commands',
    '<!-- Written by `npm run generate`, from src/commands. -->',
    'Status and diagnostics go to stderr, and data to stdout. `tpkg autocomplete` sets up completion for bash or zsh.',
    ...commands.flatMap(section),
    ...sharedFlags(commands).flatMap(shared),
    ...[
      '## Variables',
      table(['Variable', 'Meaning'], SETTINGS),
      '## Exit codes',
      table(['Code', 'Meaning'], EXIT_CODES),
    ],
  ]
  return `${blocks.join('\n\n')}\n`
}

export function manPage(commands, { version, description }) {
  const roff = (text) => `\\&${text.replaceAll('\\', '\\e').replaceAll('-', '\\-').replaceAll('…', '...')}`
  const items = (rows) => rows.flatMap(([term, meaning]) => ['.TP', `.B ${roff(term)}`, roff(`${meaning}.`)])
  const section = (command) => [
    `.SS ${roff(usageOf(command))}`,
    roff([`${command.summary}.`, command.description].filter(Boolean).join(' ')),
    ...['.IP', '.nf', ...command.examples.map(roff), '.fi'],
    ...items(ownFlags(command).map(rowOf)),
  ]
  const lines = [
    `.TH TPKG 1 "" "tpkg ${version}" "User Commands"`,
    ...['.SH NAME', `tpkg \\- ${description[0].toLowerCase()}${description.slice(1)}`],
    ...['.SH SYNOPSIS', '.B tpkg', '.I command', '[\\fIid\\fR...] [\\fIflags\\fR] [\\-\\- \\fIargs\\fR]'],
    ...['.SH COMMANDS', ...commands.flatMap(section)],
    ...sharedFlags(commands).flatMap(([title, flags]) => [
      `.SH ${title.toUpperCase()}`,
      ...items(flags.map(({ flag }) => rowOf(flag))),
    ]),
    ...['.SH ENVIRONMENT', ...items(SETTINGS), '.SH EXIT STATUS', ...items(EXIT_CODES)],
    ...['.SH SEE ALSO', '.BR cargo (1),', '.BR rustc (1)'],
  ]
  return `${lines.join('\n')}\n`
}
