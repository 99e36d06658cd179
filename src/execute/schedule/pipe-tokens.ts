/** The jobserver of Unix, whose tokens are bytes in a pipe. */
import { closeSync, constants, openSync, writeSync } from 'node:fs'
import { Socket, type SocketConstructorOpts } from 'node:net'
import { os } from '../../os'
import { inheritedJobserver } from '../../process/make-flags'
import type { BuildContext } from '../artifacts'
import type { Tokens } from './tokens'

/** The tokens of the jobserver that started tpkg, or else of a new one with a token for each job but the first. */
export async function openPipe(build: BuildContext): Promise<Tokens | undefined> {
  const inherited = inheritedJobserver(build.session.reader.environment)
  if (inherited) return new PipeTokens(inherited.pipe, true)
  // No other build uses that directory. A pipe that an earlier one made there is reused, unless it is still open.
  const pipe = `${build.depsDir}/.jobserver`
  if (!(await os.makePipe(pipe))) return undefined
  const tokens = new PipeTokens(pipe, false)
  for (let i = 1; i < build.jobs; i++) tokens.put(0x7c)
  return tokens
}

/** A child is given the pipe as its descriptors 3 and 4. */
class PipeTokens implements Tokens {
  readonly env
  readonly descriptors: number[]
  private readonly shared: number
  private socket: Socket | undefined

  constructor(
    private readonly pipe: string,
    isInherited: boolean,
  ) {
    this.shared = openSync(pipe, constants.O_RDWR)
    this.descriptors = [this.shared, this.shared]
    const flags = '-j --jobserver-fds=3,4 --jobserver-auth=3,4'
    this.env = { CARGO_MAKEFLAGS: flags, ...(isInherited && { MAKEFLAGS: flags, MFLAGS: undefined }) }
  }

  listen(take: (token: number) => boolean): void {
    if (!this.socket) {
      // Children need a blocking descriptor and Node a non-blocking one, so the pipe is opened a second time.
      const fd = openSync(this.pipe, constants.O_RDWR | constants.O_NONBLOCK)
      const buffer = Buffer.alloc(1)
      const callback = (): boolean => take(buffer[0] ?? 0)
      this.socket = new Socket({ fd, writable: false, onread: { buffer, callback } } as SocketConstructorOpts)
    }
    this.socket.resume()
  }

  pause(): void {
    this.socket?.pause()
  }

  put(token: number): void {
    writeSync(this.shared, Buffer.of(token))
  }

  close(): void {
    this.socket?.destroy()
    closeSync(this.shared)
  }
}
