/** The two ways to start any program. */
import { spawn } from 'node:child_process'
import { closeSync, readSync } from 'node:fs'
import { constants } from 'node:os'
import { isAbsolute } from 'node:path'
import { addon, type Addon, type Watch } from './addon'
import { STREAMS, textsOf, type Child, type Request, type Stream } from './child'
import { errno } from './errors'
import { once } from './memo'

/** Node forks itself, and then takes a fault for every page that it writes to again. */
export function startThroughNode(request: Request, child: Child, mode: 'background' | 'foreground'): void {
  const { program, args, cwd, env, descriptors } = request
  const standard = mode === 'foreground' ? [0, 1, 2] : (['ignore', 'pipe', 'pipe'] as const)
  const started = spawn(program, args, { cwd, env, stdio: [...standard, ...descriptors] })
  started.on('error', child.failed)
  started.on('exit', (code, signal) => child.exited(signal ? -constants.signals[signal] : (code ?? 0)))
  for (const stream of STREAMS)
    started[stream]?.on('data', (bytes: Buffer) => child.wrote(stream, bytes)).on('close', () => child.closed(stream))
  child.afterwards(() => STREAMS.forEach((stream) => started[stream]?.destroy()))
  child.started(started.pid)
}

/** It spares that fork, and the loading of Node's processes, sockets and streams. The search of `PATH` is left to Node. */
export function startThroughAddon(request: Request, child: Child): boolean {
  const { program, args, descriptors } = request
  const own = isAbsolute(program) ? addon() : undefined
  const texts = own && textsOf(request)
  if (!own || !texts || !descriptors.every((it) => it !== 'ignore')) return false
  const started = own.spawn(Buffer.from(texts), args.length + 1, descriptors)
  if (started) follow(own, child, started)
  return started !== undefined
}

function follow(own: Addon, child: Child, [pid, stdout, stderr, end]: NonNullable<ReturnType<Addon['spawn']>>): void {
  const watches = new Map<number, Watch | undefined>()
  const close = (descriptor: number): void => {
    const watch = watches.get(descriptor)
    if (watch) own.unwatch(watch)
    if (watches.delete(descriptor) && descriptor >= 0) closeSync(descriptor)
  }
  const read = (stream: Stream, descriptor: number): void => {
    const bytes = readPiece(descriptor)
    if (bytes) return child.wrote(stream, bytes)
    close(descriptor)
    child.closed(stream)
  }
  const reap = (): void => {
    close(end)
    const status = own.reap(pid)
    if (status === undefined) child.failed(new Error('something else has waited for it'))
    else child.exited(status)
  }
  child.started(pid)
  child.afterwards(() => [...watches.keys()].forEach(close))
  const handlers = [
    [stdout, () => read('stdout', stdout)],
    [stderr, () => read('stderr', stderr)],
    [end, reap],
  ] as const
  for (const [descriptor, onReadable] of handlers) watches.set(descriptor, own.watch(descriptor, onReadable))
  if ([...watches.values()].every(Boolean)) return
  child.failed(new Error('there is no room to follow it'))
  child.kill()
  reap()
}

const piece = once(() => Buffer.allocUnsafe(1 << 16))

/** The bytes are valid until the next call. Returns nothing at the end of the stream. */
function readPiece(descriptor: number): Buffer | undefined {
  try {
    const count = readSync(descriptor, piece())
    return count > 0 ? piece().subarray(0, count) : undefined
  } catch (error) {
    return errno(error) === 'EAGAIN' ? Buffer.alloc(0) : undefined
  }
}
