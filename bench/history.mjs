// Replays a repository's latest commits of Rust code under tpkg and under Cargo, and says how often dependents were spared.
// It fails if the two differ in a diagnostic or in a test's result: npm run bench:history -- REPOSITORY [--count N] [--to COMMIT]
import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { isDeepStrictEqual } from 'node:util'
import { git, readHistory, verdictsIn } from './commits.mjs'
import { BASE, BIN } from './tools.mjs'

const DEFAULTS = {
  count: '100',
  check: 'check --workspace --lib --bins --tests --keep-going',
  test: 'test --workspace --tests --no-fail-fast',
}
const { values, repository, commits } = readHistory(DEFAULTS, ['*.rs'])

const top = mkdtempSync(join(tmpdir(), 'tpkg-history-'))
const tools = {
  tpkg: { command: [BIN, 'cargo'], env: { TPKG_CACHE_DIR: join(top, 'cache'), TPKG_EXPLAIN: '1' } },
  cargo: { command: ['cargo'], env: {} },
}

function run(name, line) {
  const [program, ...args] = [...tools[name].command, ...line.split(' '), '--message-format=json']
  const options = {
    cwd: join(top, name),
    env: { ...BASE, TMPDIR: join(top, `${name}-tmp`), ...tools[name].env },
    maxBuffer: 1 << 28,
  }
  return new Promise((done) =>
    execFile(program, args, options, (error, stdout, stderr) => done({ succeeds: !error, stdout, stderr })).stdin.end(),
  )
}

/** What must be the same under both tools. */
function gist({ succeeds, stdout }) {
  const lines = stdout.replaceAll(/\/tpkg-history-\w+\/(tpkg|cargo)\b/g, '').split('\n')
  const messages = lines.filter((line) => line.startsWith('{"reason":"compiler-message"')).map((it) => JSON.parse(it))
  const diagnostics = messages.filter((it) => it.message.spans.length > 0).map((it) => it.message.rendered)
  return { succeeds, diagnostics: [...new Set(diagnostics)].sort(), results: verdictsIn(stdout) }
}

const counts = {}
try {
  for (const name of Object.keys(tools)) {
    git(top, 'clone', '--quiet', '--no-checkout', repository, name)
    mkdirSync(join(top, `${name}-tmp`))
  }
  for (const [step, commit] of commits.entries()) {
    for (const name of Object.keys(tools)) git(join(top, name), 'checkout', '--quiet', '--force', commit)
    for (const kind of ['check', 'test'].filter((it) => values[it] !== '')) {
      const [ours, theirs] = await Promise.all(Object.keys(tools).map((name) => run(name, values[kind])))
      const [got, wanted] = [gist(ours), gist(theirs)]
      const verdicts = [...ours.stderr.matchAll(/^ *(Spared|Not spared) .*, because (.*)/gm)]
      const agrees = isDeepStrictEqual(got, wanted)
      const found = `${wanted.diagnostics.length} diagnostics, ${wanted.results.length} tests${wanted.succeeds ? '' : ', fails'}`
      console.log(`${commit} ${kind}: ${agrees ? 'agrees' : 'DIFFERS'} (${found})`)
      for (const [, verb, reason] of verdicts) console.log(`    ${verb}: ${reason}`)
      if (!agrees) console.log(differences(got, wanted), ours.stderr.slice(-2000))
      if (step === 0) continue
      const count = (counts[kind] ??= { commits: 0, differ: 0, fail: 0, 'libraries edited': 0, spared: 0 })
      count.commits++
      count.differ += Number(!agrees)
      count.fail += Number(!wanted.succeeds)
      count['libraries edited'] += verdicts.length
      count.spared += verdicts.filter(([, verb]) => verb === 'Spared').length
    }
  }
} finally {
  rmSync(top, { recursive: true, force: true })
}
console.table(counts)
process.exitCode = Number(Object.values(counts).some(({ differ }) => differ > 0))

function differences(got, wanted) {
  const [ours, theirs] = [got, wanted].map((it) => [it.succeeds, ...it.diagnostics, ...it.results])
  return { onlyTpkg: ours.filter((it) => !theirs.includes(it)), onlyCargo: theirs.filter((it) => !ours.includes(it)) }
}
