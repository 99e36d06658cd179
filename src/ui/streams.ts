import { writeSync } from 'node:fs'

export interface Streams {
  stdout: (text: string) => void
  stderr: (text: string) => void
}

/** Writes synchronously, so that tpkg's lines and its children's stay in order. A failed write stops nothing. */
class ProcessStreams implements Streams {
  /** Whether some output has been lost, to a closed pipe or a full disk. */
  hasLostOutput = false
  readonly stdout = (text: string): void => this.write(1, text)
  readonly stderr = (text: string): void => this.write(2, text)

  private write(fd: number, text: string): void {
    const bytes = Buffer.from(text)
    for (let at = 0; at < bytes.length;) {
      try {
        at += writeSync(fd, bytes, at)
      } catch (error) {
        const { code } = error as NodeJS.ErrnoException
        this.hasLostOutput ||= code === 'EPIPE' || code === 'ENOSPC'
        if (code !== 'EAGAIN') return
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
      }
    }
  }
}

export const PROCESS_STREAMS = new ProcessStreams()
