/** Keeps the start and the end of a stream of text, which may be longer than a string can be. */
export class Excerpt {
  private head = ''
  private tail = ''
  private dropped = 0

  /** `most` is how many characters it keeps. */
  constructor(private readonly most: number) {}

  add(text: string): void {
    const room = this.most / 2 - this.head.length
    this.head += text.slice(0, room)
    this.tail += text.slice(room)
    // Cutting copies the tail, so it is put off until that has doubled.
    if (this.tail.length > this.most) this.cut()
  }

  text(): string {
    this.cut()
    return `${this.head}${this.dropped > 0 ? `\n[tpkg left out ${this.dropped} characters here]\n` : ''}${this.tail}`
  }

  private cut(): void {
    const surplus = Math.max(0, this.tail.length - this.most / 2)
    this.dropped += surplus
    this.tail = this.tail.slice(surplus)
  }
}
