/** Takes pieces of given lengths from a stream. Each method throws if the stream ends too soon. */
export class ByteReader {
  private readonly source: AsyncIterator<Buffer>
  private rest: Buffer = Buffer.alloc(0)

  constructor(source: AsyncIterable<Buffer>) {
    this.source = source[Symbol.asyncIterator]()
  }

  async *chunks(length: number): AsyncGenerator<Buffer> {
    for (let left = length; left > 0;) {
      if (this.rest.length === 0) {
        const next = await this.source.next()
        if (next.done) throw new Error('it ends too soon')
        this.rest = next.value
      }
      const chunk = this.rest.subarray(0, left)
      this.rest = this.rest.subarray(chunk.length)
      left -= chunk.length
      yield chunk
    }
  }

  async bytes(length: number): Promise<Buffer> {
    const all: Buffer[] = []
    for await (const chunk of this.chunks(length)) all.push(chunk)
    return Buffer.concat(all)
  }

  /** Throws if anything is left. */
  async end(): Promise<void> {
    if (this.rest.length > 0 || !(await this.source.next()).done) throw new Error('it goes on after its end')
  }
}
