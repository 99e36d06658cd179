/** Ends processes together with all that they have started. */
import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { realpathOf } from './facts'
import { words } from './text'

/** Returns false if the process has ended by itself. */
export function sendSignal(pid: number, signal: NodeJS.Signals): boolean {
  try {
    return process.kill(pid, signal)
  } catch {
    return false
  }
}

export function killFamily(pid: number): void {
  for (const member of family(pid)) sendSignal(member, 'SIGKILL')
}

/** Kills the children that a library started in `dir`, whose IDs it does not tell, and all that they started. */
export function killChildrenIn(dir: string, platform: string = process.platform): void {
  const there = childrenOf(process.pid).filter((pid) => directoryOf(pid, platform) === realpathOf(dir))
  there.forEach(killFamily)
}

function directoryOf(pid: number, platform: string): string | undefined {
  if (platform === 'linux') return realpathOf(`/proc/${pid}/cwd`)
  const { stdout } = spawnSync('lsof', ['-a', '-d', 'cwd', '-p', String(pid), '-Fn'], { encoding: 'utf8' })
  return /^n(.*)$/m.exec(stdout ?? '')?.[1]
}

/** A process and its descendants. Each is stopped first, so that it starts no other meanwhile. */
function family(pid: number): number[] {
  sendSignal(pid, 'SIGSTOP')
  return [pid, ...childrenOf(pid).flatMap(family)]
}

function childrenOf(pid: number): number[] {
  try {
    const children = readdirSync(`/proc/${pid}/task`).map((id) => readFileSync(`/proc/${pid}/task/${id}/children`))
    return children.join(' ').split(' ').filter(Boolean).map(Number)
  } catch {
    // Not every system has that in `/proc`.
    const { stdout } = spawnSync('pgrep', ['-P', String(pid)], { encoding: 'utf8' })
    return words(stdout).map(Number)
  }
}
