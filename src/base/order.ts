/** Everything that `roots` reach, each after its dependencies. It does not recurse, so a deep graph is safe. */
export function dependenciesFirst<T>(roots: Iterable<T>, dependenciesOf: (item: T) => Iterable<T>): T[] {
  const order: T[] = []
  const seen = new Set<T>()
  const stack: [item: T | undefined, rest: Iterator<T>][] = [[undefined, roots[Symbol.iterator]()]]
  for (let top; (top = stack.at(-1));) {
    const next = top[1].next()
    if (next.done) {
      stack.pop()
      if (top[0] !== undefined) order.push(top[0])
    } else if (!seen.has(next.value)) {
      seen.add(next.value)
      stack.push([next.value, dependenciesOf(next.value)[Symbol.iterator]()])
    }
  }
  return order
}
