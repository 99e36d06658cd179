/** The value at `key`, made and kept on the first call. */
export function remembered<K, V>(map: Map<K, V>, key: K, make: () => V): V {
  if (map.has(key)) return map.get(key) as V
  const value = make()
  map.set(key, value)
  return value
}

/** A function that calls `make` at most once. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined
  return () => (made ??= { value: make() }).value
}
