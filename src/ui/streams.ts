import { writeSync } from 'node:fs'

export interface Streams {
  stdout: (text: string) => void
  stderr: (text: string) => void
}

/** Writes synchronously, so that tpkg's lines and its children's stay in order. A closed pipe is no error. */
function write(fd: number, text: string): void {
  const bytes = Buffer.from(text)
  for (let at = 0; at < bytes.length;) {
    try {
      at += writeSync(fd, bytes, at)
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') return
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2)
    }
  }
}

export const PROCESS_STREAMS: Streams = { stdout: (text) => write(1, text), stderr: (text) => write(2, text) }
