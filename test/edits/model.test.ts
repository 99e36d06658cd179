// Random edits of a library with three layers above it. After each, a command must give the diagnostics, the output and the
// panic locations that Cargo gives with no incremental state.
import { execFile } from 'node:child_process'
import { expect, test } from 'vitest'
import { LAYERS_FILES, layersSources, MID_EXTRAS, PIECES, type LayersState } from '../support/edit-kinds'
import { sandbox, seeded, writeFiles } from '../support/sandbox'

const LONG = Boolean(process.env.TPKG_TEST_LONG)
const FIRST_SEED = Number(process.env.TPKG_TEST_SEED ?? 1)
const [SEEDS, STEPS] = LONG ? [Number(process.env.TPKG_TEST_SEEDS ?? 20), 150] : [1, 10]
const COMMANDS = [['run'], ['check'], ['run'], ['clippy'], ['run'], ['check', '--all-targets'], ['test', '--lib']]

/** The parts of a run that must be the same under both tools. */
function gist({ code, stdout }: { code: number | null; stdout: string }) {
  const lines = stdout.split('\n')
  const messages = lines.filter((line) => line.startsWith('{')).map((line) => JSON.parse(line).message)
  // rustc's own counts and the linker's words have no place in the source.
  const diagnostics = messages.filter((it) => it?.spans.length > 0).map(({ rendered }) => rendered)
  const printed = lines.filter((line) => !/^(\{|test result)/.test(line))
  return { succeeds: code === 0, diagnostics: [...new Set(diagnostics)].sort(), printed }
}

test.each(Array.from({ length: SEEDS }, (_, i) => FIRST_SEED + i))('edits with seed %i', async (seed) => {
  const { next, below, pick } = seeded(seed)
  const names = Object.keys(PIECES)
    .map((name) => ({ name, place: next() }))
    .sort((a, b) => a.place - b.place)
    .map(({ name }) => name)
  // In few modules most edits move something that is compiled elsewhere, and in many few do.
  const count = pick([6, 12, 18])
  const moduleOf = (i: number) => String.fromCharCode(97 + (i % count))
  let state: LayersState = {
    modules: Object.fromEntries(names.map((_, i) => [moduleOf(i), names.filter((_, n) => n % count === i % count)])),
    pieces: Object.fromEntries(names.map((name) => [name, { value: 1, pad: '', on: false, doc: 'A piece.' }])),
    fault: '',
    mid: { value: 1, pad: '', extra: 'none' },
    app: 1,
  }
  const ws = sandbox()
  const profile = seed % 5 === 0 ? '[profile.dev]\nopt-level = 1\n' : ''
  const fixed = { ...LAYERS_FILES, 'Cargo.toml': LAYERS_FILES['Cargo.toml'] + profile }
  const written: Record<string, string> = {}
  const write = (dir: string) => {
    const files = Object.entries({ ...fixed, ...layersSources(state) }).map(([name, text]) => [`${dir}/${name}`, text])
    const changed = Object.fromEntries(files.filter(([name, text]) => written[name] !== text))
    writeFiles(ws.dir, changed)
    Object.assign(written, changed)
  }
  const cargo = (args: string[]) =>
    new Promise<{ code: number; stdout: string }>((resolve) => {
      const options = { cwd: ws.path('cold'), env: { ...ws.env, CARGO_INCREMENTAL: '0' }, maxBuffer: 1 << 26 }
      execFile('cargo', args, options, (error, stdout) => resolve({ code: error ? 1 : 0, stdout }))
    })

  // rustc's own incremental state misses a change of columns that leaves the bytes where they were, as from a space to a tab.
  const pad = () => pick(['', ' ', '\t\t\t', '\n', '\n\n', ' // é\n', '\n\n\n\n\n', ' /* é */'])
  const pieceOf = (among = names) => state.pieces[pick(among)]
  const hidden = ['plain', 'panicking', 'closure', 'method', 'helper', 'instance', 'dropGlue', 'tests']
  const earlier: LayersState[] = []
  let checkout = 0
  const edits: Record<string, () => unknown> = {
    'a value': () => (pieceOf().value = 1 + below(99)),
    'a hidden value': () => (pieceOf(hidden).value = 1 + below(99)),
    lines: () => (pieceOf().pad = pad()),
    'hidden lines': () => (pieceOf(hidden).pad = pad()),
    'a switch': () => (pieceOf().on = next() < 0.7),
    'a hidden switch': () => (pieceOf(hidden).on = next() < 0.5),
    'a doc comment': () => (pieceOf().doc = pick(['A piece.', 'Another.', 'Two\n/// lines.', '# Safety'])),
    'a body of mid': () => Object.assign(state.mid, { value: below(99), pad: pad() }),
    'an item of mid': () => (state.mid.extra = pick(Object.keys(MID_EXTRAS)) as keyof typeof MID_EXTRAS),
    'the program': () => (state.app = below(99)),
    'a fault': () => (state.fault = pick(['(', '"', 'let _: u8 = "";', 'missing!();', '/*'])),
    'an undo': () => (state = structuredClone(pick(earlier.slice(-6)))),
    'a new checkout': () => next() < 0.3 && checkout++,
  }
  const kinds = [...Object.keys(edits), 'a hidden value', 'hidden lines', 'hidden lines', 'lines', 'a switch']

  const history: string[] = []
  let [command, spared] = [COMMANDS[0], 0]
  for (let step = 0; step <= STEPS; step++) {
    // What keeps the workspace from compiling is soon mended.
    if (next() < 0.7) {
      state.fault = ''
      if (/rror/.test(state.mid.extra)) state.mid.extra = 'none'
      for (const name of names) state.pieces[name].on &&= !PIECES[name].breaks
    }
    if (state.mid.extra === 'warningIntoBase' && next() < 0.3) state.mid.extra = 'none'
    const made = step === 0 ? [] : Array.from({ length: next() < 0.2 ? 2 : 1 }, () => pick(kinds))
    for (const kind of made) edits[kind]()
    earlier.push(structuredClone(state))
    if (step > 0 && next() < 0.15) command = pick(COMMANDS)
    const [cwd, isAsCargo, isVerified] = [`checkout${checkout}`, seed % 2 === 0, next() < 0.1]
    for (const dir of [cwd, 'cold']) write(dir)

    const tail = command[0] === 'test' ? ['--', '--nocapture', '--test-threads=1'] : []
    const more = command[0] === 'check' ? ['--keep-going'] : []
    const args = [...command, ...more, '--message-format=json', ...tail]
    const env = isVerified ? { TPKG_VERIFY: '1' } : {}
    const [got, wanted] = await Promise.all([
      ws.try(isAsCargo ? ['cargo', ...args] : args.toSpliced(1, 0, '--explain'), { cwd, env }),
      cargo(args),
    ])
    history.push(`${made.join(' and ')}: ${command.join(' ')}${isVerified ? ', verified' : ''}`)
    const message = `at step ${step}, after\n${history.slice(-8).join('\n')}\n${got.stderr}`
    expect(got.stderr, message).not.toMatch(/fault in tpkg|handing over/)
    const [own, cold] = [gist(got), gist(wanted)]
    if (step === 0) expect(cold.succeeds, cold.diagnostics.join('')).toBe(true)
    // After a failure, how far the other targets have got depends on the order in which they ran.
    const isCutShort = !cold.succeeds && ['test', 'clippy'].includes(command[0])
    if (isCutShort) expect(own.succeeds, message).toBe(false)
    else expect(own, message).toEqual(cold)
    if (
      /(Compiling|Checking) base .*\(lib\)/.test(got.stderr) &&
      !/(Compiling|Checking) top .*\(lib\)/.test(got.stderr)
    )
      spared += Number(own.succeeds)
  }
  if (LONG) console.log(`seed ${seed}: ${STEPS} steps, of which ${spared} spared the dependents`)
  expect(spared).toBeGreaterThan(0)
})
