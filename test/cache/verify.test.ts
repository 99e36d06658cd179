// With TPKG_VERIFY=1, a snapshot that would have misled a run fails it. These tests make snapshots wrong on purpose.
import { describe, expect, test } from 'vitest'
import { sha256 } from '../../src/files/hash'
import { checksum } from '../../src/files/stamps'
import * as api from '../../src/index'
import { manifest, prints, returns, sandbox, type Sandbox } from '../support/sandbox'

const FILES = {
  'Cargo.toml': manifest('app', '[dependencies]\ndep.path = "dep"'),
  'src/main.rs': prints('dep::value()'),
  'dep/Cargo.toml': manifest('dep'),
  'dep/src/lib.rs': returns(1),
}

/** Each builds, and returns the error as text, or nothing if there is none. */
const ENTRIES = {
  'the command line': (ws: Sandbox, env) => onCommandLine(ws, 'build', env, 65),
  'tpkg cargo': (ws: Sandbox, env) => onCommandLine(ws, 'cargo build', env, 101),
  'the API': (ws: Sandbox, env) =>
    api.build({ cwd: ws.dir, env: { ...ws.env, ...env } }).then(
      () => undefined,
      (error) => {
        expect(error).toMatchObject({ code: 'internal' })
        return [error.message, ...error.details].join('\n')
      },
    ),
}

async function onCommandLine(ws: Sandbox, command: string, env, failure: number) {
  const { code, stderr } = await ws.try(command, { env })
  expect([0, failure], stderr).toContain(code)
  expect(stderr).not.toContain('handing over')
  return code === 0 ? undefined : stderr.slice(stderr.indexOf('error: the snapshot'))
}

function snapshotOf(ws: Sandbox) {
  const dir = `${ws.cache}/v1/snapshots`
  const names = ws.list(dir).filter((name) => name !== 'bytecode')
  expect(names).toHaveLength(1)
  return `${dir}/${names[0]}`
}

/** Changes the sandbox's one snapshot, and mends its checksums. */
function falsify(ws: Sandbox, change: (parts: { head: any; plan: any; units: any[] }) => unknown) {
  const path = snapshotOf(ws)
  const lines = ws.read(path).split('\n')
  const [head, planned, finished] = [0, 2, 3].map((at) => JSON.parse(lines[at]))
  change({ head, plan: planned.plan, units: finished.units })
  const line = JSON.stringify(head)
  const build = `${JSON.stringify(planned)}\n${JSON.stringify(finished)}\n`
  ws.write({ [path]: `${line}\n${checksum(Buffer.from(line))}\n${build}${sha256(build)}` })
}

test('a snapshot that is damaged is not used, even where it still reads as JSON', async () => {
  const ws = sandbox(FILES)
  await ws.tpkg('run')
  const harms = [
    ['src/main.rs"]', 'src/main.rr"]'],
    ['"operation":"run"', '"operation":"rum"'],
    ['"kind":"content"', '"kind":"contenu"'],
    ['"deps"', '"depr"'],
    ['"sources"', '"sourcer"'],
  ]
  for (const [value, [sound, damaged]] of harms.entries()) {
    const path = snapshotOf(ws)
    expect(ws.read(path)).toContain(sound)
    ws.write({ [path]: ws.read(path).replaceAll(sound, damaged), 'src/main.rs': prints(value) })
    const { stdout, compiled } = await ws.tpkg('run', { env: { TPKG_VERIFY: undefined } })
    expect([stdout, compiled]).toEqual([`${value}\n`, ['app']])
  }
})

describe.each(Object.entries(ENTRIES))('%s', (entry, build) => {
  const started = async () => {
    const ws = sandbox(FILES)
    const trusting = async () => expect(await build(ws, { TPKG_VERIFY: undefined })).toBeUndefined()
    // The first run writes the lock file, which the second reads.
    await trusting()
    await trusting()
    const forget = (name: string) =>
      falsify(ws, ({ head }) => {
        const others = head.inputs.filter((input) => input.name !== ws.path(name))
        expect(others.length).toBeLessThan(head.inputs.length)
        head.inputs = others
      })
    return { ws, trusting, forget, verifying: () => build(ws, { TPKG_VERIFY: '1' }) }
  }

  test('a right snapshot passes, and a wrong plan, unit or answer fails with the difference', async () => {
    const { ws, trusting, verifying } = await started()
    expect(await verifying()).toBeUndefined()
    for (const value of [2, 3, 4]) {
      ws.write({ 'src/main.rs': prints(`dep::value() + ${value}`) })
      if (value < 4) await trusting()
    }
    expect(await verifying()).toBeUndefined()

    // A run that fails so leaves no snapshot to go on from, and the next makes a right one.
    const after = async (change: Parameters<typeof falsify>[1]) => {
      falsify(ws, change)
      const error = await verifying()
      expect(await verifying()).toBeUndefined()
      return error
    }
    expect(await after(({ plan }) => (plan.units[0].crateName = 'other'))).toMatch(
      /would have given another plan\n\s*units\.0\.crateName: "other" in the snapshot, "dep" afresh/,
    )
    expect(await after(({ units }) => units.forEach((unit) => (unit.stored.key = 'other')))).toMatch(
      /would have given another result for `dep` \(lib `dep`\)\n\s*key: "other" in the snapshot, "\w+" afresh/,
    )
    expect(await after(({ units }) => units.forEach((unit) => unit.messages.push({ text: 'other' })))).toMatch(
      /would have given another result for `dep` \(lib `dep`\)\n\s*messages\.0: /,
    )
    // The API keeps no answer.
    if (entry === 'the API') return falsify(ws, ({ head }) => expect(head.answer).toBeUndefined())
    expect(await after(({ head }) => (head.answer.stdout = 'other'))).toMatch(
      /would have given another answer\n\s*stdout\.0: "other" in the snapshot, "" afresh/,
    )
  })

  test('an input that is missing from a snapshot shows once it changes', async () => {
    const { ws, trusting, verifying, forget } = await started()
    const after = async (name: string, text: string) => {
      forget(name)
      const before = ws.read(name)
      ws.write({ [name]: text })
      const error = await verifying()
      ws.write({ [name]: before })
      await trusting()
      return error
    }
    expect(await after('dep/src/lib.rs', `${returns(2)}pub struct New;`)).toMatch(
      /another result for `dep`.*\n\s*it ran because file .*lib\.rs changed\n.*digest: "\w+" in the snapshot/,
    )
    expect(await after('dep/src/lib.rs', 'broken')).toMatch(
      /would have given no error\n\s*afresh: cannot compile `dep`/,
    )
    expect(await after('Cargo.toml', `${FILES['Cargo.toml']}[profile.dev]\nopt-level = 1`)).toContain('another plan')
    expect(await after('Cargo.toml', 'broken')).toMatch(/would have given no error\n\s*afresh: /)
  })
})
