// Random histories of a small workspace. After each step, the program must print what the model says a cold build prints.
import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { KINDS, MACRO, project } from '../support/kinds'
import { returns, seeded } from '../support/sandbox'

const LONG = Boolean(process.env.TPKG_TEST_LONG)
const FIRST_SEED = Number(process.env.TPKG_TEST_SEED ?? 1)
const [SEEDS, STEPS] = LONG ? [4, 250] : [1, 30]

const SCRIPT = `println!("cargo:rerun-if-changed=table");
  let sum: i64 = std::fs::read_dir("table").unwrap().map(|e| std::fs::read_to_string(e.unwrap().path()).unwrap().parse::<i64>().unwrap()).sum();
  std::fs::write(out.join("sum.rs"), sum.to_string()).unwrap();`
const READS = MACRO(
  'std::fs::read_to_string(std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/asset").unwrap_or("none".into())',
)
const MAIN = `mod m;
  fn main() { println!("{} {} {} {} {} {} {} {}", m::value(), dep::value(), include_str!("text"), include!(concat!(env!("OUT_DIR"), "/sum.rs")),
    mac::m!(), option_env!("VARIABLE").unwrap_or("unset"), cfg!(flag), cfg!(debug_assertions)); }`

type State = {
  module: number
  nested: boolean
  dep: number
  text: number
  asset: number | null
  table: Record<string, number>
}

function filesOf({ module, nested, dep, text, asset, table }: State) {
  return {
    [nested ? 'm/mod.rs' : 'm.rs']: returns(module),
    '../dep/lib.rs': returns(dep),
    text: `${text}`,
    ...(asset !== null && { asset: `${asset}` }),
    ...Object.fromEntries(Object.entries(table).map(([name, value]) => [`table/${name}`, `${value}`])),
  }
}

const cases = KINDS.flatMap((kind, k) =>
  Array.from({ length: SEEDS }, (_, i) => [kind, FIRST_SEED + 2 * i + k] as const),
)

test.concurrent.for(cases)('%s, seed %i', async ([kind, seed], { onTestFinished }) => {
  const { below, pick, next } = seeded(seed)
  let state: State = { module: 0, nested: false, dep: 0, text: 0, asset: 0, table: { a: 0 } }
  const { ws, at, run } = project(
    kind,
    MAIN,
    { dep: returns(0), mac: READS, script: SCRIPT, files: filesOf(state) },
    onTestFinished,
  )
  const past = [state]
  const flags = { VARIABLE: undefined as string | undefined, cfg: false, optimised: false }
  let cwd = 'one'
  const path = (name: string) => ws.path(at(name, cwd))

  const become = (change: Partial<State>) => {
    const [before, after] = [filesOf(state), filesOf((state = { ...state, ...change }))]
    past.push(state)
    const [gone] = Object.keys(before).filter((name) => !(name in after))
    for (const [name, text] of Object.entries(after).filter(([name, text]) => before[name] !== text)) {
      const mtime = name in before && next() < 0.5 ? fs.statSync(path(name)).mtime : undefined
      fs.mkdirSync(join(path(name), '..'), { recursive: true })
      if (!(name in before) && gone && before[gone] === text && fs.existsSync(path(gone)))
        fs.renameSync(path(gone), path(name))
      else fs.writeFileSync(path(name), text)
      if (mtime) fs.utimesSync(path(name), mtime, mtime)
    }
    for (const name of Object.keys(before)) if (!(name in after)) fs.rmSync(path(name), { force: true })
  }
  const damage = () => {
    const all = fs
      .readdirSync(ws.cache, { recursive: true, withFileTypes: true })
      .filter((it) => it.isFile())
      .map((it) => join(it.parentPath, it.name))
    const area = pick(['blobs', 'workcache.db', 'out', 'replays', 'incremental'])
    const file = pick(all.filter((it) => it.includes(`/v1/${area}`)))
    if (file)
      pick([
        () => fs.rmSync(file),
        () => fs.truncateSync(file, 10),
        () => fs.writeFileSync(file, Buffer.alloc(fs.statSync(file).size)),
      ])()
  }
  const steps = {
    edit: () => become({ [pick(['module', 'dep', 'text', 'asset'])]: below(4) }),
    'edit table': () => become({ table: { ...state.table, [pick(['a', 'b', 'c'])]: below(4) } }),
    touch: () => fs.utimesSync(path(pick(Object.keys(filesOf(state)))), 1000 + below(1e9), 1000 + below(1e9)),
    revert: () => become(pick(past)),
    rename: () => become({ nested: !state.nested }),
    delete: () => become(next() < 0.5 ? { asset: null } : { table: { a: state.table.a } }),
    flag: () =>
      Object.assign(
        flags,
        pick([{ VARIABLE: pick([undefined, '', 'x']) }, { cfg: !flags.cfg }, { optimised: !flags.optimised }]),
      ),
    copy: () => (ws.copy(cwd, `copy-${past.push(state)}`), (cwd = `copy-${past.length}`)),
    clean: () => ws.tpkg('clean', { cwd }),
    trim: () => ws.tpkg(`cache gc --max ${pick(['20M', '60M'])}`),
    damage,
    nothing: () => undefined,
  }

  const history: string[] = []
  await run()
  for (let i = 0; i < STEPS; i++) {
    const [name, step] = pick(Object.entries(steps))
    history.push(name)
    await step()
    const { out } = await run(
      { cwd, env: { VARIABLE: flags.VARIABLE } },
      `${flags.cfg ? '-c flag' : ''} ${flags.optimised ? '--release' : ''}`,
    )
    const sum = Object.values(state.table).reduce((a, b) => a + b)
    const expected = [
      state.module,
      state.dep,
      state.text,
      sum,
      state.asset ?? 'none',
      flags.VARIABLE ?? 'unset',
      flags.cfg,
      !flags.optimised,
    ]
    expect(out, `after ${history.slice(-10).join(', ')} (step ${i})`).toBe(expected.join(' '))
  }
})
