// Random histories of two checkouts, two caches and a team cache. After each step, the program must print what it
// prints when Cargo builds a copy of the checkout from nothing.
import { execFile } from 'node:child_process'
import * as fs from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { KINDS, MACRO, project } from '../support/kinds'
import { returns, seeded, SYSROOT, writeFiles } from '../support/sandbox'
import { serveCache } from '../support/server'

const LONG = Boolean(process.env.TPKG_TEST_LONG)
const FIRST_SEED = Number(process.env.TPKG_TEST_SEED ?? 1)
const [SEEDS, STEPS] = LONG ? [10, 250] : [1, 16]

// Only `table` is declared. The file `habits` switches on the asking of git and the writing among the sources.
const SCRIPT = `use std::fs::*; println!("cargo:rerun-if-changed=table");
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
const MAIN = `mod m;
  fn main() { println!("{} {} {} {} {} {:?} {} {}", m::value(), dep::value(), include_str!("text"), include_str!(concat!(env!("OUT_DIR"), "/told")),
    mac::m!(), option_env!("FOR_RUSTC"), cfg!(flag), cfg!(debug_assertions)); }`

type Files = Record<string, string>
const FIRST: Files = {
  'm.rs': returns(0),
  '../dep/lib.rs': returns(0),
  text: '0',
  asset: '0',
  habits: '',
  'table/a': '0',
  '../../undeclared': '0',
  '../../.gitignore': '.env\nmade\n/build\n',
}
const PARTS = { dep: returns(0), mac: READS, script: SCRIPT, files: FIRST }

const shared = KINDS.flatMap((kind, k) =>
  Array.from({ length: SEEDS }, (_, i) => [kind, FIRST_SEED + 2 * i + k, 'team'] as const),
)
// rustc gets a head start only for edits in a row and without a team cache, so some histories are mostly such edits
// and their undoing.
const alone = (LONG ? [...KINDS, ...KINDS] : ['plain' as const]).map(
  (kind, i) => [kind, FIRST_SEED + 2 * SEEDS + i, 'alone'] as const,
)
const unscripted = Array.from(
  { length: LONG ? 2 : 1 },
  (_, i) => ['plain', FIRST_SEED + 2 * SEEDS + 4 + i, 'no script'] as const,
)

const HISTORIES = [...shared, ...alone, ...unscripted]

test.concurrent.for(HISTORIES)('%s, seed %i, %s', async ([kind, seed, shape], { onTestFinished }) => {
  const [inTeam, scripted] = [shape !== 'alone', shape !== 'no script']
  const main = scripted ? MAIN : MAIN.replace(/include_str!\(concat.*told"\)\)/, '0')
  const parts = scripted ? PARTS : { ...PARTS, script: undefined }
  const { below, pick, next } = seeded(seed)
  const { ws, at, run } = project(kind, main, parts, onTestFinished)
  const twin = project('cargo', main, parts, onTestFinished).ws
  const team = await serveCache(onTestFinished)
  Object.assign(ws.env, { RUSTC: join(SYSROOT, 'bin/rustc') })
  ws.commit('./one', {}, 'first')
  ws.copy('one', 'two')

  const states: Record<string, Files> = { one: FIRST, two: FIRST }
  const past = [FIRST]
  const variables: Record<string, string | undefined> = {}
  const flags = { cfg: false, optimised: false }
  let [cwd, cache, tags] = ['one', ws.cache, 0]
  const path = (name: string) => ws.path(at(name, cwd))
  const git = (...args: string[]) => ws.exec('git', args, { cwd }).trim()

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
    const area = pick(['blobs', 'workcache.db', 'out', 'replays', 'incremental'])
    const all = fs.existsSync(cache) ? fs.readdirSync(cache, { recursive: true, withFileTypes: true }) : []
    const files = all.filter((it) => it.isFile()).map((it) => join(it.parentPath, it.name))
    const file = pick(files.filter((it) => it.includes(`/v1/${area}`)))
    const harms = [
      fs.rmSync,
      (it) => fs.truncateSync(it, 10),
      (it) => fs.writeFileSync(it, Buffer.alloc(fs.statSync(it).size)),
    ]
    if (file) pick(harms)(file)
  }
  const editAfresh = () => become({ [pick([moduleFile(), moduleFile(), '../dep/lib.rs'])]: returns(below(1000)) })
  const options = () => ({ cwd, env: { ...variables, ...(inTeam && team.env), TPKG_CACHE_DIR: cache } })
  const words = () => `${flags.cfg ? '-c flag' : ''} ${flags.optimised ? '--release' : ''}`
  const steps = {
    'kill a build': async () => {
      editAfresh()
      const { child, done } = ws.start(`run app --explain ${words()}`, options())
      await sleep(100 + below(400))
      child.kill(pick(['SIGKILL', 'SIGINT']))
      await done
    },
    'edit a source': () => become({ [pick([moduleFile(), '../dep/lib.rs'])]: returns(below(3)) }),
    'edit data': () => become({ [pick(['text', 'asset', '../../undeclared', 'table/a', 'table/b'])]: `${below(3)}` }),
    'edit an ignored file': () => become({ '../../.env': pick([null, null, '1', '2']) }),
    'change habits': () => become({ habits: pick(['', '', 'git', 'write', 'git write']) }),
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
      cwd = other()
    },
    'be the other user': () => (cache = cache === ws.cache ? `${ws.cache}-other` : ws.cache),
    clean: () => ws.tpkg('clean', { cwd, env: { TPKG_CACHE_DIR: cache } }),
    trim: () => ws.tpkg(`cache gc --max ${pick(['20M', '60M'])}`, { env: { TPKG_CACHE_DIR: cache } }),
    damage,
    nothing: () => undefined,
  }

  /** The same files, variables, flags and git state are built only once. */
  const answers = new Map<string, string>()
  const buildCold = async () => {
    const page = fs.existsSync(path('made/page')) && fs.readFileSync(path('made/page'), 'utf8')
    const version = states[cwd].habits.includes('git') && [
      git('describe', '--tags', '--abbrev=0'),
      git('--no-optional-locks', 'status', '-suno'),
    ]
    const key = JSON.stringify([Object.entries(states[cwd]).sort(), page, version, variables, flags])
    if (answers.has(key)) return answers.get(key)
    ws.write({ cold: null })
    fs.cpSync(ws.path(cwd), ws.path('cold'), { recursive: true, filter: (it) => !/\/(\.rust|build)$/.test(it) })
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
    const { stdout } = await promisify(execFile)('cargo', args, { cwd: ws.path('cold'), env })
    answers.set(key, stdout.trim())
    return stdout.trim()
  }

  const edits = [...Array(3).fill(['edit afresh', editAfresh]), ['undo the last', () => become({}, past.at(-2))]]
  const history: string[] = []
  let [headStarts, undos] = [0, 0]
  const replays = () => ws.list(join(cache, 'v1/replays')).filter((name) => /^\w{8,11}$/.test(name))
  for (let i = 0; i < STEPS; i++) {
    const opening = inTeam ? undefined : edits[i]
    const [name, step] = opening ?? pick(inTeam || next() < 0.35 ? Object.entries(steps) : edits)
    history.push(name)
    await step()
    const expected = await buildCold()
    const { out, stderr } = await run(options(), words())
    headStarts += Number(stderr.includes('a head start'))
    undos += Number(replays().some((name) => ws.read(join(cache, 'v1/replays', name)).includes('"isRevisited":true')))
    expect(out, `after ${history.slice(-10).join(', ')} (step ${i})`).toBe(expected)
    team.requests.length = 0
  }
  expect([headStarts > 0, inTeam || undos > 0]).toEqual([!inTeam, true])
})
