// Times tpkg and Cargo in turn, and prints a Markdown table: npm run bench -- [WORKLOAD...] [--cold-rounds N] [--seconds N] [--alone]
// --seconds limits the time for each row but the cold one, and --alone leaves the compiler caches out.
// With TPKG_BENCH_REMOTE set to the URL of an empty cache server, it also times a second user of that.
import { execFileSync } from 'node:child_process'
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { homedir, tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { measureEdits } from './edits.mjs'
import { CACHES, Contestant, median, timed } from './tools.mjs'
import { WORKLOADS } from './workloads.mjs'

const { values, positionals } = parseArgs({
  options: {
    'cold-rounds': { type: 'string', default: '3' },
    seconds: { type: 'string', default: '120' },
    alone: { type: 'boolean' },
  },
  allowPositionals: true,
})
const COLD_ROUNDS = Number(values['cold-rounds'])

const time = (seconds) =>
  seconds < 1 ? `${Math.round(seconds * 1000)} ms` : `${seconds.toFixed(seconds < 10 ? 2 : 1)} s`

/** The median of the ratios of paired runs, and their range. */
function ratio(ours, theirs) {
  const all = ours.map((it, i) => it / theirs[i % theirs.length])
  const digits = median(all) < 0.1 ? 3 : 2
  return `${median(all).toFixed(digits)} (${Math.min(...all).toFixed(digits)}–${Math.max(...all).toFixed(digits)})`
}

/** Lets each contestant take a turn, in alternating order, for `most` rounds or until some seconds have passed. */
function alternate(contestants, most, turn, seconds = Number(values.seconds)) {
  const samples = contestants.map(() => [])
  for (let round = 0, began = Date.now(); round < most && Date.now() - began < 1000 * seconds; round++) {
    for (const it of round % 2 ? contestants.toReversed() : contestants)
      samples[contestants.indexOf(it)].push(turn(it, round))
  }
  return samples
}

function touchSources({ dir }) {
  const now = new Date()
  for (const name of readdirSync(dir, { recursive: true })) {
    if (name.endsWith('.rs') && !/^(target|\.rust)\//.test(name)) utimesSync(join(dir, name), now, now)
  }
}

function measure(name, workload, top) {
  const row = (situation, [ours, theirs], note = '') =>
    console.log(
      `| ${name} | ${situation} | ${time(median(ours))} | ${time(median(theirs))} | ${ratio(ours, theirs)} | ${note} |`,
    )
  if (workload.body) return measureEdits(workload, top, { row, alternate })
  const pair = ['tpkg', 'cargo'].map((tool) => new Contestant(tool, workload, top))
  const [tpkg] = pair
  const original = readFileSync(join(workload.tpkg, workload.edit), 'utf8')
  const save = (it, text) => (writeFileSync(join(it.dir, workload.edit), text), it.build())
  const edited = (n) => `${original}\n#[used]\nstatic EDIT: u32 = ${n};\n`

  writeFileSync(join(top, 'empty.js'), '')
  const node = { build: () => timed([process.execPath, 'empty.js'], top).seconds }
  /** An empty Node takes turns too, to show how much of the time is its start and end. */
  const editRow = (situation, most, turn) => {
    const [ours, theirs, empty] = alternate([...pair, node], most, (it, n) => (it === node ? it.build() : turn(it, n)))
    const without = median(ours.map((it, i) => (it - empty[i]) / theirs[i])).toFixed(2)
    row(situation, [ours, theirs], `${ours.length} turns; ${without} less an empty Node`)
  }

  const usages = []
  const seasoned = workload.short ? [new Contestant('tpkg', workload, join(top, 'seasoned'))] : []
  const cold = alternate(
    [...pair, ...seasoned],
    COLD_ROUNDS,
    (it) => {
      it.forget()
      if (seasoned.includes(it)) it.buildAnotherProject()
      it.checkOut()
      return it === tpkg ? usages[usages.push(it.measuredBuild()) - 1].seconds : it.build()
    },
    Infinity,
  )
  const own = (key) => median(usages.map((it) => it[key]))
  row('Cold', cold, `tpkg itself: ${time(own('cpu'))} of CPU, ${Math.round(own('megabytes'))} MB`)
  if (workload.short) row('Cold, after another project', [cold[2], cold[1]])

  for (const it of pair) it.build()
  const [ours, theirs, empty] = alternate([...pair, node], 41, (it) => it.build())
  row('No change', [ours, theirs], `${ratio(ours, empty)} of an empty Node`)
  row(
    'Every source touched',
    alternate(pair, 9, (it) => (touchSources(it), it.build())),
  )
  editRow('Edit one file', 99, (it, round) => save(it, edited(round)))
  editRow('Edit undone', 41, (it) => (save(it, edited(0)), save(it, original)))

  if (workload.library) {
    const text = readFileSync(join(workload.tpkg, workload.library), 'utf8')
    const edit = (it, n) => (
      writeFileSync(
        join(it.dir, workload.library),
        edited(n).replace(original, () => text),
      ),
      it.build()
    )
    editRow('Edit a library file', 99, edit)
  }
  if (workload.tests) {
    row(
      '`check` after `build`',
      alternate(pair, 1, (it) => it.build(['check'])),
    )
    for (const it of pair) it.build(['test'], { TPKG_TEST_CACHE: '1' })
    for (const it of pair) it.build(['test', '--no-run'])
    row(
      '`test --no-run`, no change',
      alternate(pair, 21, (it) => it.build(['test', '--no-run'])),
    )
    row(
      '`test --cached`, no change',
      alternate(pair, 3, (it) => it.build(['test'], { TPKG_TEST_CACHE: '1' })),
    )
  }
  if (workload.edits) {
    for (let n = 100; n < 100 + workload.edits; n++) for (const it of pair) save(it, edited(n))
    const size = (dir) => `${execFileSync('du', ['-sm', dir], { encoding: 'utf8' }).split('\t')[0]} MB`
    console.log(
      `| ${name} | Disk after ${workload.edits} more edits | ${size(tpkg.cache)} | ${size(join(pair[1].dir, 'target'))} | | |`,
    )
  }

  const caches = workload.caches && !values.alone ? CACHES.map((tool) => new Contestant(tool, workload, top)) : []
  const again = (it) => (it.checkOut(), it.build())
  for (const it of caches) again(it)
  const [second, ...others] = alternate([tpkg, ...caches], 3, again)
  for (const it of caches) it.stop()
  row('Second checkout', [second, cold[1]], caches.map((it, i) => `${it.name}: ${time(median(others[i]))}`).join(', '))

  const url = process.env.TPKG_BENCH_REMOTE
  if (!url || !workload.caches) return
  tpkg.measuredBuild({ TPKG_REMOTE_CACHE: url, TPKG_REMOTE_CACHE_MODE: 'write' })
  const CARGO_HOME = join(top, 'other-cargo-home')
  mkdirSync(CARGO_HOME)
  const realHome = process.env.CARGO_HOME ?? join(homedir(), '.cargo')
  for (const entry of readdirSync(realHome)) symlinkSync(join(realHome, entry), join(CARGO_HOME, entry))
  const [remote] = alternate([tpkg], 3, (it, round) => {
    it.checkOut()
    return it.measuredBuild({ TPKG_REMOTE_CACHE: url, CARGO_HOME, TPKG_CACHE_DIR: join(top, `other-cache-${round}`) })
  })
  row(
    'Second user, remote cache',
    [remote.map((it) => it.seconds), cold[1]],
    /\d+ compiled.*\)/.exec(remote[0].stderr)?.[0],
  )
}

console.log('| Workload | Situation | tpkg | Cargo | Ratio (range) | Note |\n| --- | --- | --- | --- | --- | --- |')
for (const name of positionals.length > 0 ? positionals : Object.keys(WORKLOADS)) {
  if (!WORKLOADS[name]) throw new Error(`the workloads are ${Object.keys(WORKLOADS).join(', ')}`)
  const top = mkdtempSync(join(tmpdir(), 'tpkg-bench-'))
  try {
    measure(name, await WORKLOADS[name](top), top)
  } finally {
    rmSync(top, { recursive: true, force: true })
  }
}
