// Random histories of two checkouts, two caches and a team cache. After each step, a command must print and warn of
// what Cargo does for a copy of the checkout that it builds from nothing, and must do no work that its cache holds.
import { execFile } from 'node:child_process'
import * as fs from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { dirname, join } from '../../src/os/path'
import { KINDS, MACRO, project } from '../support/kinds'
import { Ledger, type Needs } from '../support/ledger'
import { seeded, writeFiles } from '../support/sandbox'
import { serveCache } from '../support/server'
import { IS_LINUX } from '../support/systems'

const LONG = Boolean(process.env.TPKG_TEST_LONG)
const FIRST_SEED = Number(process.env.TPKG_TEST_SEED ?? 1)
const SEEDS = LONG ? 10 : 1
const STEPS = Number(process.env.TPKG_TEST_STEPS ?? (LONG ? 250 : 20))
/** Without observation Cargo's rules apply. The script then has to declare all that it and the macro read. */
const IS_OBSERVED = IS_LINUX
const DECLARATIONS = `for name in ["habits", "asset", "../../undeclared", "../../.env"] { println!("cargo:rerun-if-changed={name}") }
  for name in ["FOR_SCRIPT", "FOR_MACRO"] { println!("cargo:rerun-if-env-changed={name}") }`

/** Each is used for a few steps in a row, since it goes on from its own last run. */
const COMMANDS = {
  plain: ['run', 'check', 'run', 'test'],
  cargo: ['cargo run', 'check', 'cargo test', 'run', 'cargo check', 'test'],
}
const STEPS_IN_A_ROW = 4

/** A check prints nothing, so the sources show their values in warnings too. */
const returns = (value: number) => `#[deprecated = "${value}"] pub fn value() -> i64 { ${value} }\n`
const shown = ({ stdout, stderr }) => ({
  printed: /<(.*)>/.exec(stdout)?.[1],
  warnings: [...new Set(stderr.match(/use of deprecated .*/g))].sort(),
})

// Only `table` is declared. The file `habits` switches on the asking of git and the writing among the sources.
const SCRIPT = `use std::fs::*; println!("cargo:rerun-if-changed=table"); ${IS_OBSERVED ? '' : DECLARATIONS}
  let sum: i64 = read_dir("table").unwrap().map(|e| read_to_string(e.unwrap().path()).unwrap().parse::<i64>().unwrap()).sum();
  let (habits, undeclared) = (read_to_string("habits").unwrap(), read_to_string("../../undeclared").unwrap());
  let git = || std::process::Command::new("git").args(["describe", "--tags", "--abbrev=0", "--dirty"]).output().unwrap().stdout;
  let version = if habits.contains("git") { String::from_utf8(git()).unwrap() } else { String::new() };
  if habits.contains("write") { create_dir_all("made").unwrap(); write("made/page", format!("{sum}{undeclared}")).unwrap(); }
  write(out.join("told"), format!("{sum} {undeclared} {:?} {}", std::env::var("FOR_SCRIPT").ok(), version.trim())).unwrap();`
const READS = MACRO(`{
  let dir = std::env::var("CARGO_MANIFEST_DIR").unwrap();
  let read = |name: &str| std::fs::read_to_string(format!("{dir}/{name}")).unwrap_or("none".into());
  let count = std::fs::read_dir(format!("{dir}/table")).unwrap().count();
  format!("{} {} {} {count} {:?}", read("asset"), read("../../.env"), read("made/page"), std::env::var("FOR_MACRO").ok())
}`)
const TOLD = 'include_str!(concat!(env!("OUT_DIR"), "/told"))'
const MAIN = `mod m;
  #[deprecated = concat!(include_str!("text"), " ", ${TOLD}, " ", mac::m!(), " ", cfg!(flag))]
  fn show() { println!("<{} {} {} {} {} {:?} {} {}>", m::value(), dep::value(), include_str!("text"), ${TOLD},
    mac::m!(), option_env!("FOR_RUSTC"), cfg!(flag), cfg!(debug_assertions)); }
  fn main() { show() }
  #[test] fn shows() { main() }`

type Files = Record<string, string>
const FIRST: Files = {
  'm.rs': returns(0),
  '../dep/lib.rs': returns(0),
  text: '0',
  asset: '0',
  habits: '',
  'table/a': '0',
  '../../undeclared': '0',
  ...(!IS_OBSERVED && { '../../.env': '0' }),
  '../../.gitignore': '.env\nmade\n/build\n/target\n',
}
const PARTS = { dep: returns(0), mac: READS, script: SCRIPT, files: FIRST }

const shared = KINDS.flatMap((kind, k) =>
  Array.from({ length: SEEDS }, (_, i) => [kind, FIRST_SEED + 2 * i + k, 'team'] as const),
)
// Some histories are mostly edits in a row and their undoing, in which each build goes on from the last.
const alone = (LONG ? [...KINDS, ...KINDS] : KINDS).map(
  (kind, i) => [kind, FIRST_SEED + 2 * SEEDS + i, 'alone'] as const,
)
const unscripted = Array.from(
  { length: LONG ? 2 : 1 },
  (_, i) => ['plain', FIRST_SEED + 2 * SEEDS + 4 + i, 'no script'] as const,
)

const HISTORIES = [...shared, ...alone, ...(IS_OBSERVED ? unscripted : [])]
// The histories share the processors, so each takes as long as all of them.
const LIMIT = LONG ? {} : { timeout: STEPS * (IS_LINUX ? 18_000 : 60_000) }

test.concurrent.for(HISTORIES)('%s, seed %i, %s', LIMIT, async ([kind, seed, shape], { onTestFinished }) => {
  const [inTeam, scripted] = [shape !== 'alone', shape !== 'no script']
  const main = scripted ? MAIN : MAIN.replaceAll(TOLD, '0')
  const parts = scripted ? PARTS : { ...PARTS, script: undefined }
  const { below, pick, next } = seeded(seed)
  const { ws, at } = project(kind, main, parts, onTestFinished)
  const twin = project('cargo', main, parts, onTestFinished).ws
  const team = await serveCache(onTestFinished)
  ws.commit('./one', {}, 'first')
  ws.copy('one', 'two')

  const states: Record<string, Files> = { one: FIRST, two: FIRST }
  const past = [FIRST]
  const variables: Record<string, string | undefined> = {}
  const flags = { cfg: false, optimised: false }
  let [command, cwd, cache, tags] = ['run', 'one', ws.cache, 0]
  const ledgers = { [ws.cache]: new Ledger(), [`${ws.cache}-other`]: new Ledger() }
  const path = (name: string) => ws.path(at(name, cwd))

  const become = (change: Record<string, string | null>, base = states[cwd]) => {
    const before = states[cwd]
    const after = Object.fromEntries(
      Object.entries({ ...base, ...change }).filter(([, text]) => text !== null),
    ) as Files
    past.push((states[cwd] = after))
    const gone = Object.keys(before).filter((name) => !(name in after))
    for (const [name, text] of Object.entries(after).filter(([name, text]) => before[name] !== text)) {
      const mtime = name in before && next() < 0.5 ? fs.statSync(path(name)).mtime : undefined
      const moved = gone.find((it) => before[it] === text && fs.existsSync(path(it)))
      fs.mkdirSync(dirname(path(name)), { recursive: true })
      if (moved && !(name in before)) fs.renameSync(path(moved), path(name))
      else fs.writeFileSync(path(name), text)
      // git itself misses an edit that keeps the size and the mtime, if that comes soon enough after its last look.
      if (mtime && !after.habits.includes('git')) fs.utimesSync(path(name), mtime, mtime)
    }
    for (const name of gone) fs.rmSync(path(name), { force: true })
  }
  const moduleFile = () => ('m.rs' in states[cwd] ? 'm.rs' : 'm/mod.rs')
  const other = () => (cwd === 'one' ? 'two' : 'one')
  const damage = () => {
    const area = pick(['blobs', 'workcache.db', 'out', 'snapshots', 'incremental'])
    const all = fs.existsSync(cache) ? fs.readdirSync(cache, { recursive: true, withFileTypes: true }) : []
    const files = all.filter((it) => it.isFile()).map((it) => join(it.parentPath, it.name))
    const file = pick(files.filter((it) => it.includes(`/v1/${area}`)))
    const harms = [
      fs.rmSync,
      (it) => fs.truncateSync(it, 10),
      (it) => fs.writeFileSync(it, Buffer.alloc(fs.statSync(it).size)),
    ]
    if (file) pick(harms)(file)
    if (['blobs', 'workcache.db'].includes(area)) ledgers[cache].harm()
  }
  const editAfresh = () => become({ [pick([moduleFile(), moduleFile(), '../dep/lib.rs'])]: returns(below(1000)) })
  /** The texts of `dep` that some command has begun to build, and not only to check. */
  const built = new Set<string>()
  const start = (command: string, cwd: string, isVerified = false) => {
    const isCargo = command.startsWith('cargo')
    if (!command.endsWith('check')) built.add(states[cwd]['../dep/lib.rs'])
    const line = [
      isCargo ? `${command} -p app` : `${command} app --explain ${flags.cfg ? '-c flag' : ''}`,
      flags.optimised ? '--release' : '',
      command.endsWith('test') ? '-- --nocapture' : '',
    ]
    const env = {
      ...variables,
      ...(inTeam && team.env),
      RUSTFLAGS: isCargo && flags.cfg ? '--cfg flag' : undefined,
      TPKG_CACHE_DIR: cache,
      TPKG_VERIFY: isVerified ? '1' : undefined,
    }
    return ws.start(line.join(' '), { cwd, env })
  }
  /** How often each checkout has been cleaned or replaced. A quick script runs again after that, and for each form's own directory. */
  const cleaned: Record<string, number> = {}
  const steps = {
    'kill a build': async () => {
      editAfresh()
      const { child, done } = start(command, cwd)
      await sleep(100 + below(400))
      child.kill(pick(['SIGKILL', 'SIGINT']))
      await done
      ledgers[cache].interrupted()
    },
    'edit a source': () => become({ [pick([moduleFile(), '../dep/lib.rs'])]: returns(below(3)) }),
    'edit data': () => become({ [pick(['text', 'asset', '../../undeclared', 'table/a', 'table/b'])]: `${below(3)}` }),
    'edit an ignored file': () => become({ '../../.env': pick([null, null, '1', '2']) }),
    'change habits': () => become({ habits: pick(IS_OBSERVED ? ['', '', 'git', 'write', 'git write'] : ['', ' ']) }),
    'delete data': () => become({ [pick(['asset', 'table/b'])]: null }),
    'delete what was generated': () => fs.rmSync(path('made'), { recursive: true, force: true }),
    'move the module': () =>
      become({
        'm.rs': null,
        'm/mod.rs': null,
        [moduleFile() === 'm.rs' ? 'm/mod.rs' : 'm.rs']: states[cwd][moduleFile()],
      }),
    touch: () => fs.utimesSync(path(pick(Object.keys(states[cwd]))), 1000 + below(1e9), 1000 + below(1e9)),
    undo: () => become({}, pick(past.slice(-4))),
    'take the other files': () => become({}, states[other()]),
    commit: () => ws.commit(`./${cwd}`, {}, ...(next() < 0.5 ? [`t${tags++}`] : [])),
    variable: () => (variables[pick(['FOR_RUSTC', 'FOR_SCRIPT', 'FOR_MACRO'])] = pick([undefined, '', 'x'])),
    flag: () => Object.assign(flags, pick([{ cfg: !flags.cfg }, { optimised: !flags.optimised }])),
    'go to the other checkout': () => (cwd = other()),
    'copy the checkout': () => {
      ws.write({ [other()]: null })
      ws.copy(cwd, other())
      states[other()] = states[cwd]
      cleaned[other()] = (cleaned[other()] ?? 0) + 1
      cwd = other()
    },
    'be the other user': () => (cache = cache === ws.cache ? `${ws.cache}-other` : ws.cache),
    clean: () => {
      cleaned[cwd] = (cleaned[cwd] ?? 0) + 1
      return ws.tpkg('clean', { cwd, env: { TPKG_CACHE_DIR: cache } })
    },
    trim: () => {
      ledgers[cache].harm()
      return ws.tpkg(`cache gc --max ${pick(['20M', '60M'])}`, { env: { TPKG_CACHE_DIR: cache } })
    },
    damage,
    nothing: () => undefined,
  }

  /** All that the program depends on in a checkout. */
  const situation = (cwd: string) => {
    const { habits } = states[cwd]
    const git = (...args: string[]) => ws.exec('git', args, { cwd })
    const page =
      habits.includes('write') && scripted ? true : ws.exists(at('made/page', cwd)) && ws.read(at('made/page', cwd))
    const version = habits.includes('git') && [
      git('describe', '--tags', '--abbrev=0'),
      git('--no-optional-locks', 'status', '-suno'),
    ]
    return { files: Object.entries(states[cwd]).sort(), page, version, variables, flags }
  }

  const needsOf = (command: string, cwd: string): Needs => {
    const files = states[cwd]
    // The two forms of a command share their work, but are given a cfg in different ways.
    const how = { flags, form: flags.cfg && command.startsWith('cargo') }
    const verb = command.replace('cargo ', '')
    const read = Object.entries(files).filter(([name]) => /^table|undeclared/.test(name))
    const needs = {
      mac: how,
      dep: { how, isCheck: verb === 'check', source: files['../dep/lib.rs'] },
      // A crate with a script is keyed by the folder of links to sources, which the two forms have in different places.
      app: { how, verb, form: scripted && command.startsWith('cargo'), ...situation(cwd) },
      ...(scripted && { 'app script': how }),
      // git's own files are inputs of a script that asks it, and what a script wrote must still be there.
      ...(scripted &&
        !files.habits && {
          'ran app': {
            how,
            place: [cwd, cleaned[cwd], command.startsWith('cargo')],
            read: read.sort(),
            variable: variables.FOR_SCRIPT,
          },
        }),
    }
    // An unobserved script or macro ties its result to the checkout, which keeps only the latest.
    const kept = Object.entries(needs).filter(([name]) => IS_OBSERVED || !['app', 'ran app'].includes(name))
    return Object.fromEntries(kept.map(([name, inputs]) => [name, JSON.stringify(inputs)]))
  }

  /** The same situation is built only once. */
  const answers = new Map<string, ReturnType<typeof shown>>()
  const buildCold = async (cwd: string) => {
    const key = JSON.stringify(situation(cwd))
    if (answers.has(key)) return answers.get(key)!
    ws.write({ cold: null })
    fs.cpSync(ws.path(cwd), ws.path('cold'), {
      recursive: true,
      filter: (it) => !/[\\/](\.rust|build|target)$/.test(it),
    })
    const cargoFiles = [
      'Cargo.toml',
      ...(scripted ? ['src/app/build.rs'] : []),
      ...['app', 'dep', 'mac'].map((it) => `src/${it}/Cargo.toml`),
    ]
    writeFiles(ws.path('cold'), Object.fromEntries(cargoFiles.map((name) => [name, twin.read(`one/${name}`)])))
    // These settings make it quicker, and change nothing that the program prints.
    const quick = {
      CARGO_INCREMENTAL: '0',
      CARGO_PROFILE_DEV_DEBUG: '0',
      CARGO_PROFILE_RELEASE_OPT_LEVEL: '0',
      CARGO_PROFILE_RELEASE_STRIP: 'false',
    }
    const env = { ...ws.env, ...variables, ...quick, RUSTFLAGS: `-Cprefer-dynamic ${flags.cfg ? '--cfg flag' : ''}` }
    const args = ['run', '--quiet', ...(flags.optimised ? ['--release'] : [])]
    const answer = shown(await promisify(execFile)('cargo', args, { cwd: ws.path('cold'), env }))
    expect([answer.printed, answer.warnings.length]).toEqual([expect.any(String), 3])
    answers.set(key, answer)
    return answer
  }

  const edits = [...Array(3).fill(['edit afresh', editAfresh]), ['undo the last', () => become({}, past.at(-2))]]
  const history: string[] = []
  /** The command lines whose last run went on from a snapshot. */
  const resumed = new Set<string>()
  let chainsVerified = 0
  for (let i = 0; i < STEPS; i++) {
    command = COMMANDS[kind][Math.floor(i / STEPS_IN_A_ROW) % COMMANDS[kind].length]
    const opening = !inTeam && i < 2 * edits.length ? edits[i % edits.length] : undefined
    const [name, step] = opening ?? pick(inTeam || next() < 0.35 ? Object.entries(steps) : edits)
    await step()

    // A run that verifies takes a fresh snapshot, so the others leave it a chain of resumed builds to verify.
    const isVerified = (i + 1) % STEPS_IN_A_ROW === 0 || (!opening && next() < 0.4)
    const calls = [{ command, cwd }]
    if (i % 5 === 4) {
      const beside = pick([cwd, cwd, other()])
      // Two runs of a script that writes among the sources would race with the macro that reads there.
      const mustShare = beside === cwd && states[cwd].habits.includes('write')
      calls.push({ command: mustShare ? command : pick([command, pick(COMMANDS[kind])]), cwd: beside })
    }
    const told = calls.map((it) => `${it.command} in ${it.cwd}`).join(' and ')
    history.push(`${name}, ${told}${isVerified ? ', verified' : ''}`)
    const message = `at step ${i}, after\n${history.slice(-12).join('\n')}\n`

    const expected: ReturnType<typeof shown>[] = []
    for (const call of calls) expected.push(await buildCold(call.cwd))
    const needs = calls.map((call) => needsOf(call.command, call.cwd))
    const results = await Promise.all(calls.map((call) => start(call.command, call.cwd, isVerified).done))
    for (const [n, result] of results.entries()) {
      expect(result.code, message + result.stderr).toBe(0)
      const printed = calls[n].command.endsWith('check') ? undefined : expected[n].printed
      expect(shown(result), message).toEqual({ ...expected[n], printed })
    }
    ledgers[cache].enter(
      results.map(({ compiled, ran }, n) => ({
        needs: needs[n],
        done: [...compiled, ...ran.map((it) => `ran ${it}`)],
        // A check rests on a library's check or on its build, and their metadata differ.
        mayRepeat:
          calls[n].command.endsWith('check') && built.has(states[calls[n].cwd]['../dep/lib.rs']) ? 'app' : undefined,
      })),
      message +
        results
          .map(({ stderr }) => stderr.match(/^ *(Compiling|Running|because|Unobserved) .*/gm)?.join('\n'))
          .join('\n'),
    )

    const line = JSON.stringify([command, cwd, cache, flags])
    if (resumed.delete(line) && isVerified) chainsVerified++
    if (results[0].stderr.includes('Resuming')) resumed.add(line)
    team.requests.length = 0
  }
  expect([inTeam || chainsVerified > 0, ledgers[ws.cache].spared > 0]).toEqual([true, true])
})
