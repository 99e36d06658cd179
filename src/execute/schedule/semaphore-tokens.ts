/** The jobserver of Windows, whose tokens are the count of a named semaphore. `runtime/semaphore` works it, and has the protocol. */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { digestFile } from '../../files/hash'
import { makeDir, randomName, succeeds, writeAtomically } from '../../files/write'
import { os } from '../../os'
import { join } from '../../os/path'
import { inheritedSemaphore } from '../../process/make-flags'
import { buildSemaphore, type RuntimePart } from '../../toolchain/runtime-parts'
import type { Session } from '../../workcache/cache'
import { Bucket } from '../../workcache/settings'
import type { BuildContext } from '../artifacts'
import type { Tokens } from './tokens'

/** Returns nothing if the program cannot be had. Each child then has the whole limit to itself. */
export async function openSemaphore({ session, toolchain, jobs }: BuildContext): Promise<Tokens | undefined> {
  const part = await buildSemaphore(session, toolchain)
  if (typeof part === 'string') return undefined
  const program = lastingCopy(session, part)
  const inherited = inheritedSemaphore(session.reader.environment)
  const shared = inherited === undefined ? undefined : await start(program, '-', inherited)
  return shared ?? start(program, String(jobs - 1), `tpkg_jobserver_${randomName()}`)
}

/** The program may outlast the command by a moment, and would keep the scratch directory from being removed. */
function lastingCopy({ cache }: Session, { file, stored }: RuntimePart): string {
  const path = join(makeDir(join(cache.dir, Bucket.Launcher)), `semaphore-${stored.digest.slice(0, 16)}.exe`)
  const isThere = attempt(() => digestFile(path)) === stored.digest
  return isThere || succeeds(() => writeAtomically(path, readFileSync(file))) ? path : file
}

async function start(program: string, count: string, name: string): Promise<Tokens | undefined> {
  const child = attempt(() => os.spawn({ program, args: [], cwd: '.' }, ['pipe', 'pipe', 'ignore']))
  if (!child?.stdin || !child.stdout) return undefined
  const { stdin, stdout } = child
  stdin.on('error', () => undefined).write(`${count} ${name}\n`)
  const isOpen = await new Promise<boolean>((resolve) => {
    stdout.once('data', () => resolve(true))
    for (const event of ['error', 'close']) child.on(event, () => resolve(false))
  })
  if (!isOpen) return undefined

  let take: ((token: number) => boolean) | undefined
  let isAsking = false
  const ask = (): void => {
    if (!isAsking) stdin.write('-')
    isAsking = true
  }
  stdout.on('data', () => {
    isAsking = false
    if (take) void (take(0) && ask())
    else stdin.write('+')
  })
  return {
    env: { CARGO_MAKEFLAGS: `-j --jobserver-fds=${name} --jobserver-auth=${name}` },
    descriptors: [],
    listen: (taker) => ((take = taker), ask()),
    pause: () => (take = undefined),
    put: () => void stdin.write('+'),
    close: () => ((take = undefined), void stdin.end()),
  }
}
