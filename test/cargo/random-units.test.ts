// For random workspaces and command lines, tpkg must plan Cargo's units, or refuse what Cargo refuses. Nothing is compiled.
// TPKG_TEST_SEED is the first seed, and TPKG_TEST_CARGO names another Cargo to compare with and to resolve through.
import { afterAll, expect, test } from 'vitest'
import { cargoPlan, optionsOf, tpkgUnits, withoutHostDebuginfo } from '../support/oracle'
import { RandomWorkspace } from '../support/random-workspace'
import { sandbox } from '../support/sandbox'

const FIRST_SEED = Number(process.env.TPKG_TEST_SEED ?? 1)
const WORKSPACES = process.env.TPKG_TEST_LONG ? 300 : 12
const LINES = 6

const ws = sandbox({}, 'ws', afterAll)
const noLibrary = (text: string) => [...new Set(text.match(/\S+ v\S+ \(.*\) ignoring invalid dependency .*/g))].sort()
const outcomes = { planned: 0, refused: 0, handedOver: 0 }

async function tpkgPlan(cwd: string, env, intent: string, options) {
  let said = ''
  try {
    const units = await tpkgUnits(
      cwd,
      env,
      intent,
      options,
      (event) => (said += event.type === 'warning' ? `${event.message}\n` : ''),
    )
    return { units, said }
  } catch (error: any) {
    if (error.name !== 'TpkgError' || error.code === 'internal') throw error
    return { error, said: [error.message, ...error.details].join('\n') }
  }
}

test.each(Array.from({ length: WORKSPACES }, (_, i) => FIRST_SEED + i))('the workspace of seed %i', async (seed) => {
  const made = new RandomWorkspace(seed, ws.path(`${seed}`))
  ws.write({ '../registry': null, ...made.files })
  for (const crate of made.crates) ws.publish(crate.name, crate.version, made.filesOf(crate))
  const lockFile = `${seed}/top/Cargo.lock`
  const lock = () => ws.exists(lockFile) && ws.read(lockFile)

  for (let count = 0; count < LINES; count++) {
    const { intent, flags, cwd, env: more } = made.commandLine()
    const env = { ...ws.env, CARGO: process.env.TPKG_TEST_CARGO, ...more }
    const before = lock()
    const ours = await tpkgPlan(cwd, env, intent, { ...optionsOf(flags), asCargo: true })
    const left = lock()
    ws.write({ [lockFile]: before || null })
    // `cargo install` shows no unit graph, but this build resolves as it does.
    const command = intent === 'install' ? ['build', '--release', '-Zavoid-dev-deps'] : [intent]
    const theirs = cargoPlan(cwd, env, [...command, ...flags])
    const about = `${JSON.stringify(more)} ${intent} ${flags.join(' ')} in ${cwd}\ntpkg: ${ours.said}\nCargo: ${theirs.stderr}`

    // Cargo has crashed, so there is nothing to agree with.
    if (theirs.stderr.includes('panicked at')) continue
    if (!theirs.units) {
      expect.soft(ours.units, about).toBeUndefined()
      outcomes.refused++
      continue
    }
    const isHandedOver = ours.error?.code === 'unsupported'
    outcomes[isHandedOver ? 'handedOver' : 'planned']++
    expect.soft(left, about).toBe(lock())
    // What `tpkg cargo` hands over, tpkg's own commands plan rightly too, or else warn.
    const { units, said } = isHandedOver ? await tpkgPlan(cwd, env, intent, optionsOf(flags)) : ours
    if (isHandedOver && /building without|in `required-features`, since/.test(said)) continue
    const seen = intent === 'check' ? withoutHostDebuginfo : (lines: string[]) => lines
    expect.soft(units && seen(units), about).toEqual(seen(theirs.units))
    if (units) expect.soft(noLibrary(said), about).toEqual(noLibrary(theirs.stderr))
  }
})

test('most of those lines were planned, and some were refused', () => {
  expect(outcomes.planned).toBeGreaterThan((WORKSPACES * LINES) / 2)
  expect(outcomes.refused).toBeGreaterThan(0)
})
