// Has tpkg make, once for a run of the tests, the cache that each sandbox starts with. It holds the tracer, the launcher,
// what rustc said of itself and V8's bytecode, and no compiled crate.
import { spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'
import { BIN, PATH, variablesFor } from './programs'

export default function setup({ provide }: TestProject) {
  const top = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'tpkg-warm-')))
  const cwd = join(top, 'warm')
  const tpkg = (cache: string, command: string, main: string, code: number) => {
    fs.writeFileSync(join(cwd, 'src/main.rs'), main)
    const env = { PATH, ...variablesFor(top), TPKG_CACHE_DIR: join(top, cache) }
    const { status, stderr } = spawnSync(process.execPath, [BIN, ...command.split(' ')], { cwd, env })
    if (status !== code) throw new Error(`tpkg ${command} ended with ${status}\n${stderr}`)
  }
  fs.mkdirSync(join(cwd, 'src'), { recursive: true })
  fs.writeFileSync(join(cwd, 'Cargo.toml'), '[package]\nname = "warm"\nedition = "2021"\n')

  // A build that fails gets as far as rustc, and stores no crate.
  tpkg('failed', 'build', 'broken', 65)
  for (const text of ['', '\n']) tpkg('used', 'cargo run', `${text}fn main() {}`, 0)
  for (const name of [
    'failed/v1/workcache.db',
    'failed/v1/blobs',
    'failed/v1/CACHEDIR.TAG',
    ...(process.platform === 'win32' ? [] : ['used/v1/launcher']),
    'used/v1/snapshots/bytecode',
  ])
    fs.cpSync(join(top, name), join(top, name.replace(/^\w+/, 'cache')), { recursive: true, preserveTimestamps: true })
  fs.chmodSync(join(top, 'cache/v1'), 0o700)

  provide('warmCache', join(top, 'cache'))
  return () => fs.rmSync(top, { recursive: true })
}

declare module 'vitest' {
  interface ProvidedContext {
    warmCache: string
  }
}
