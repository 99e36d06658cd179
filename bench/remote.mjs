// Builds on a Remote Execution engine beside Cargo, and simulates larger clusters: npm run bench:remote -- URL [WORKLOAD...]
// The engine's action cache must be empty, and it should have two workers. It needs Linux.
import { execFileSync } from 'node:child_process'
import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { build } from 'tpkg'
import { median } from './tools.mjs'
import { WORKLOADS } from './workloads.mjs'

const [url, ...names] = process.argv.slice(2)
const LOCAL_CORES = 2

/** The CPU seconds of this process and of its children that have ended. The engine is neither. */
function cpuSeconds() {
  const fields = readFileSync('/proc/self/stat', 'utf8').split(') ')[1].split(' ')
  return fields.slice(11, 15).reduce((sum, ticks) => sum + ticks / 100, 0)
}

async function measured(body) {
  const [cpu, began] = [cpuSeconds(), performance.now()]
  const result = await body()
  return { ...result, cpu: cpuSeconds() - cpu, seconds: (performance.now() - began) / 1000 }
}

const keyOf = ({ package: id, version, kind }) => `${id}@${version} ${kind}`

/** A build in a new checkout with an empty cache. Returns the seconds that each unit took, too. */
function coldBuild(source, dir, env) {
  cpSync(source, dir, { recursive: true })
  const [starts, times] = [new Map(), new Map()]
  const onEvent = (event) => {
    if (event.type === 'warning') console.error(event.message)
    if (event.type === 'status' && event.verb === 'Locally') console.error(event.subject)
    if (event.type === 'unit-start') starts.set(event.id, performance.now())
    if (event.type === 'unit-end' && starts.has(event.id))
      times.set(keyOf(event.unit), (performance.now() - starts.get(event.id)) / 1000)
  }
  const all = { ...process.env, TPKG_CACHE_DIR: `${dir}-cache`, ...env }
  return measured(async () => ({ ...(await build({ cwd: dir, env: all, explain: true, onEvent })), times }))
}

/** Cargo's units, which are tpkg's too, each with the places of those that it needs. */
function unitGraph(cwd) {
  const options = {
    cwd,
    env: { ...process.env, RUSTC_BOOTSTRAP: '1' },
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 1 << 28,
  }
  const { units } = JSON.parse(
    execFileSync('cargo', ['build', '--offline', '--unit-graph', '-Zunstable-options'], options),
  )
  return units.map(({ pkg_id, target, mode, dependencies }) => {
    const [, id, version] = /#(.*)@(.*)/.exec(pkg_id)
    const kind =
      mode === 'run-custom-build' ? 'script-run' : ({ 'custom-build': 'script', bin: 'bin' }[target.kind[0]] ?? 'lib')
    return { key: keyOf({ package: id, version, kind }), needs: dependencies.map(({ index }) => index) }
  })
}

/** The seconds that the graph takes if the longest chain goes first, to a local core if one is free. Nothing is pipelined. */
function simulate(graph, times, remote, overhead, workers) {
  const chains = new Map()
  const chainOf = (unit, i) => {
    if (!chains.has(unit))
      chains.set(
        unit,
        times.get(unit.key) + Math.max(0, ...graph.map((it, j) => (it.needs.includes(i) ? chainOf(it, j) : 0))),
      )
    return chains.get(unit)
  }
  graph.forEach(chainOf)
  const [ends, free] = [new Map(), { local: LOCAL_CORES, remote: workers }]
  let [now, running] = [0, []]
  while (ends.size < graph.length || running.length > 0) {
    const ready = graph.filter((it) => !ends.has(it) && it.needs.every((i) => ends.get(graph[i]) <= now))
    for (const unit of ready.sort((a, b) => chains.get(b) - chains.get(a))) {
      const place = free.local > 0 ? 'local' : remote.has(unit.key) && free.remote > 0 && 'remote'
      if (!place) continue
      free[place]--
      ends.set(unit, now + times.get(unit.key) + (place === 'remote' ? overhead : 0))
      running.push({ place, end: ends.get(unit) })
    }
    now = Math.min(...running.map(({ end }) => end))
    for (const { place } of running.filter(({ end }) => end <= now)) free[place]++
    running = running.filter(({ end }) => end > now)
  }
  return now
}

for (const name of names.length > 0 ? names : ['ripgrep', 'bat']) {
  const top = mkdtempSync(join(tmpdir(), 'tpkg-bench-'))
  try {
    const { tpkg: source, check } = await WORKLOADS[name](top)
    const engine = {
      TPKG_REMOTE_EXEC: url,
      TPKG_REMOTE_EXEC_MODE: 'only',
      TPKG_REMOTE_EXEC_JOBS: '2',
      CARGO_INCREMENTAL: '0',
    }
    const there = await coldBuild(source, join(top, 'there'), {
      ...engine,
      TPKG_REMOTE_CACHE: url,
      TPKG_REMOTE_CACHE_MODE: 'write',
    })
    const second = await coldBuild(source, join(top, 'second'), { TPKG_REMOTE_CACHE: url })
    for (const { units } of [there, second]) check(units.find(({ kind }) => kind === 'bin').outputs[0])
    const compiles = there.units.filter(({ kind }) => kind !== 'script-run')
    const remote = compiles.filter(({ executor }) => executor === 'remote')
    const restored = second.units.filter(({ status }) => status === 'restored')
    console.log(
      `${name}: ${remote.length} of ${compiles.length} rustc units ran remotely, in ${there.seconds.toFixed(1)} s with ${there.cpu.toFixed(1)} s of local CPU`,
    )
    console.log(
      `${name}: a second user restored ${restored.length} of ${second.units.length} in ${second.seconds.toFixed(1)} s`,
    )

    const here = await coldBuild(source, join(top, 'here'), { CARGO_INCREMENTAL: '0' })
    const options = { cwd: source, env: { ...process.env, CARGO_INCREMENTAL: '0' }, stdio: 'ignore' }
    const cargo = await measured(() => void execFileSync('cargo', ['build', '--offline'], options))
    console.log(
      `${name}: Cargo took ${cargo.seconds.toFixed(1)} s and ${cargo.cpu.toFixed(1)} s of CPU, so the share is ${(there.cpu / cargo.cpu).toFixed(2)}`,
    )

    const keys = new Set(remote.map(keyOf))
    const overhead = median([...keys].map((key) => there.times.get(key) - here.times.get(key)))
    const graph = unitGraph(source)
    const simulated = [0, 8, 32, 128].map(
      (workers) => `${workers}: ${simulate(graph, here.times, keys, overhead, workers).toFixed(1)} s`,
    )
    console.log(
      `${name}: without the engine it took ${here.seconds.toFixed(1)} s; an action adds ${overhead.toFixed(2)} s; simulated, by workers, ${simulated.join(', ')}`,
    )
  } finally {
    rmSync(top, { recursive: true, force: true })
  }
}
