/** Hashes large files on a second thread, which starts while the compiler that writes them is still running. */
import type { Worker } from 'node:worker_threads'
import { digestFile, type Digest } from './hash'

const SOURCE = `
const { createHash } = require('node:crypto')
const { closeSync, openSync, readSync } = require('node:fs')
const { parentPort } = require('node:worker_threads')
const buffer = Buffer.allocUnsafe(1 << 18)
parentPort.on('message', (path) => {
  let fd
  try {
    const hash = createHash('sha256')
    fd = openSync(path, 'r')
    for (let count; (count = readSync(fd, buffer)) > 0; ) hash.update(buffer.subarray(0, count))
    parentPort.postMessage(hash.digest('hex'))
  } catch {
    parentPort.postMessage(undefined)
  } finally {
    if (fd !== undefined) closeSync(fd)
  }
})`

export class HashThread {
  private worker: Worker | undefined
  private wanted = false
  /** The thread answers in the order in which it was asked. */
  private readonly waiting: ((digest: Digest | undefined) => void)[] = []

  get isRunning(): boolean {
    return this.worker !== undefined
  }

  async start(): Promise<void> {
    if (this.wanted) return
    this.wanted = true
    const { Worker } = await import('node:worker_threads')
    if (!this.wanted) return
    const worker = new Worker(SOURCE, { eval: true, execArgv: [], env: {} })
    worker.on('message', (digest: Digest | undefined) => this.waiting.shift()?.(digest))
    worker.on('error', () => this.stop())
    this.worker = worker
  }

  /** What the thread cannot do is done here, which also gives the error if there is one. */
  async digest(path: string): Promise<Digest> {
    const { worker } = this
    const asked = worker && new Promise<Digest | undefined>((resolve) => this.waiting.push(resolve))
    worker?.postMessage(path)
    return (await asked) ?? digestFile(path)
  }

  stop(): void {
    void this.worker?.terminate()
    this.worker = undefined
    this.wanted = false
    for (const answer of this.waiting.splice(0)) answer(undefined)
  }
}
