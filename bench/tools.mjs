// The contestants. Each builds in a checkout of its own, with a cache of its own, in the default (dev) profile.
import { spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

const here = dirname(fileURLToPath(import.meta.url))
export const BIN = join(here, '../bin/run.js')
// Node reads these certificates at every start, which takes longer than a whole no-op.
export const BASE = {
  ...process.env,
  NODE_EXTRA_CA_CERTS: undefined,
  RUST_PATH: undefined,
  RUSTC_WRAPPER: undefined,
  TPKG_REMOTE_CACHE: undefined,
}

const wrapped = (wrapper, variable, stop) => (cache) => ({
  command: ['cargo', 'build', '--offline'],
  env: { RUSTC_WRAPPER: wrapper, [variable]: cache },
  stop: [wrapper, ...stop],
})

const TOOLS = {
  tpkg: (cache) => ({ command: [BIN, 'build', '--offline'], env: { TPKG_CACHE_DIR: cache } }),
  cargo: () => ({ command: ['cargo', 'build', '--offline'], env: {} }),
  sccache: wrapped('sccache', 'SCCACHE_DIR', ['--stop-server']),
  mbx: (cache) => ({ command: ['mbx', 'build', '--offline'], env: { MBX_CACHE_DIR: cache } }),
  kache: wrapped('kache', 'KACHE_CACHE_DIR', ['daemon', 'stop']),
}

/** The compiler caches that are installed. */
export const CACHES = ['sccache', 'kache', 'mbx'].filter((name) => !spawnSync(name, ['--version']).error)

export const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)]

/** Runs a command, and returns its seconds and what it printed. */
export function timed([program, ...args], cwd, env = {}) {
  const began = performance.now()
  const { status, stderr } = spawnSync(program, args, {
    cwd,
    env: { ...BASE, ...env },
    encoding: 'utf8',
    maxBuffer: 1 << 28,
  })
  if (status !== 0) throw new Error(`${program} failed in ${cwd}:\n${stderr}`)
  return { seconds: (performance.now() - began) / 1000, stderr }
}

export class Contestant {
  checkouts = 0

  constructor(name, workload, top) {
    this.name = name
    this.source = name === 'tpkg' ? workload.tpkg : workload.cargo
    this.top = join(top, name + '-runs')
    this.cache = join(this.top, 'cache')
    this.tool = TOOLS[name](this.cache)
  }

  /** Moves on to a new copy of the sources, in another directory. */
  checkOut() {
    if (this.dir) rmSync(this.dir, { recursive: true })
    this.dir = join(this.top, `checkout-${this.checkouts++}`)
    cpSync(this.source, this.dir, { recursive: true })
    spawnSync('sync')
  }

  forget() {
    this.stop()
    rmSync(this.cache, { recursive: true, force: true })
  }

  /** Runs `build`, or in its place other words that both tools take. */
  build(words = ['build'], env = {}) {
    const command = this.tool.command.flatMap((word) => (word === 'build' ? words : word))
    return timed(command, this.dir, { ...this.tool.env, ...env }).seconds
  }

  /** Has tpkg do what it does once for each cache, with a program that shares nothing with the workload. */
  buildAnotherProject() {
    const dir = join(this.top, 'another')
    rmSync(dir, { recursive: true, force: true })
    mkdirSync(dir, { recursive: true })
    writeFileSync(join(dir, 'main.rs'), 'fn main() {}\n')
    timed(this.tool.command, dir, this.tool.env)
  }

  /** A build of tpkg's that may connect, and that reports the CPU seconds and memory of its own process. */
  measuredBuild(env = {}) {
    const usage = join(this.top, 'usage.json')
    const command = [process.execPath, '--require', join(here, 'usage.cjs'), BIN, 'build']
    return {
      ...timed(command, this.dir, { ...this.tool.env, ...env, USAGE_FILE: usage }),
      ...JSON.parse(readFileSync(usage, 'utf8')),
    }
  }

  stop() {
    const [program, ...args] = this.tool.stop ?? []
    if (program) spawnSync(program, args, { env: { ...BASE, ...this.tool.env } })
  }
}
