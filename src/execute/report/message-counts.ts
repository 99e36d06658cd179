/** Counts each unit's errors and warnings, for the line that sums them up. */
import { remembered } from '../../base/memo'
import type { MessageCount } from '../../base/unit-facts'
import type { Unit } from '../../unit/unit'
import type { Message } from './diagnostics'
import { factsOf } from './unit-facts'

export class MessageCounts {
  private readonly counts = new Map<string, MessageCount>()
  /** A unit's messages can come twice: as it runs, and from its stored result. */
  private readonly counted = new Set<string>()

  add(unit: Unit, { level, line, fixable }: Message, form: 'rendered' | 'duplicate' | 'json'): void {
    const isError = level.startsWith('error')
    const key = `${unit.id} ${line}`
    if (unit.type !== 'compile' || (!isError && level !== 'warning') || this.counted.has(key)) return
    this.counted.add(key)
    const count = this.of(unit)
    count[isError ? 'errors' : 'warnings']++
    if (isError || form === 'json') return
    count.rendered++
    if (form === 'duplicate') count.duplicates++
    else if (fixable && unit.pkg.local) count.fixable++
  }

  of(unit: Unit): MessageCount {
    const none = { errors: 0, warnings: 0, rendered: 0, duplicates: 0, fixable: 0 }
    return remembered(this.counts, unit.id, () => ({ unit: factsOf(unit), ...none }))
  }

  /** Nothing for a unit that gave no message. */
  ifAny({ id }: Unit): MessageCount | undefined {
    return this.counts.get(id)
  }
}
