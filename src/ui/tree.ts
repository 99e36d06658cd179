/** Draws a graph as a tree. */

/** A way to a node. `notes` follow its label. */
export interface Branch {
  index: number
  notes: string
}

/** A node whose children have been drawn already is marked with `(*)`. */
export function drawTree(tops: Branch[], nodeAt: (index: number) => { label: string; children: Branch[] }): string {
  const expanded = new Set<number>()
  const lines: string[] = []
  const pending = tops.map((branch) => ({ ...branch, lead: '', indent: '' })).reverse()
  for (let next; (next = pending.pop());) {
    const { index, notes, lead, indent } = next
    const { label, children } = nodeAt(index)
    const isRepeated = expanded.has(index) && children.length > 0
    lines.push(`${[lead + label, notes, isRepeated && '(*)'].filter(Boolean).join(' ')}\n`)
    expanded.add(index)
    const below = (isRepeated ? [] : children).map((child, i) => {
      const isLast = i === children.length - 1
      return { ...child, lead: indent + (isLast ? '└── ' : '├── '), indent: indent + (isLast ? '    ' : '│   ') }
    })
    pending.push(...below.reverse())
  }
  return lines.join('')
}
