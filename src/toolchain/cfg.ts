/** Rust's configuration predicates, as in `#[cfg(…)]` and Cargo's platform tables. */
export type Cfg = { option: string } | { operator: 'all' | 'any' | 'not'; of: Cfg[] }

/** The options that are set, spelled as `rustc --print cfg` spells them: `unix`, `target_os="linux"`. */
export type CfgSet = ReadonlySet<string>

/** Answers `undefined` for anything that is not one whole predicate. */
export function parseCfg(text: string): Cfg | undefined {
  const tokens = text.match(/"(?:[^"\\]|\\.)*"|(?:r#)?[\p{ID_Continue}]+|\S/gu) ?? []
  let at = 0
  const take = (token: string): boolean => tokens[at] === token && ++at > 0

  const predicate = (depth: number): Cfg | undefined => {
    // `r#false` is a name that `--cfg` can set, and `false` is a literal.
    if (take('true')) return { operator: 'all', of: [] }
    if (take('false')) return { operator: 'any', of: [] }
    const name = tokens[at++]?.replace(/^r#/, '')
    if (name === undefined || !/^[\p{ID_Start}_]/u.test(name) || depth > 100) return undefined
    if (take('=')) {
      const value = tokens[at++] ?? ''
      return /^".*"$/s.test(value) ? { option: `${name}=${value}` } : undefined
    }
    if (!take('(')) return { option: name }
    if (name !== 'all' && name !== 'any' && name !== 'not') return undefined
    const of: Cfg[] = []
    while (!take(')')) {
      const next = predicate(depth + 1)
      if (!next || (!take(',') && tokens[at] !== ')')) return undefined
      of.push(next)
    }
    return name === 'not' && of.length !== 1 ? undefined : { operator: name, of }
  }

  const cfg = predicate(0)
  return at === tokens.length ? cfg : undefined
}

export function holds(cfg: Cfg, set: CfgSet): boolean {
  if ('option' in cfg) return set.has(cfg.option)
  const isTrue = (part: Cfg): boolean => holds(part, set)
  return cfg.operator === 'all' ? cfg.of.every(isTrue) : cfg.of.some(isTrue) === (cfg.operator === 'any')
}

/** Whether the key of a platform table, a triple or `cfg(…)`, applies. */
export function platformMatches(key: string, platform: { triple: string; cfgs: CfgSet }): boolean {
  const inner = /^\s*cfg\s*\((.*)\)\s*$/s.exec(key)?.[1]
  if (inner === undefined) return key === platform.triple
  const cfg = parseCfg(inner)
  return cfg !== undefined && holds(cfg, platform.cfgs)
}

/** The spelling of `--cfg` text in a `CfgSet`. */
export function cfgOption(text: string): string | undefined {
  const cfg = parseCfg(text)
  return cfg && 'option' in cfg ? cfg.option : undefined
}

/** What is left of a predicate when `test` is off: its value, if that settles it. */
export function withoutTests(cfg: Cfg): Cfg | boolean {
  if ('option' in cfg) return cfg.option === 'test' ? false : cfg
  const parts = cfg.of.map(withoutTests)
  const open = parts.filter((part) => typeof part !== 'boolean')
  if (cfg.operator === 'not') return open.length > 0 ? { operator: 'not', of: open } : !parts[0]
  const decisive = cfg.operator === 'any'
  if (parts.includes(decisive)) return decisive
  return open.length > 1 ? { operator: cfg.operator, of: open } : (open[0] ?? !decisive)
}

export function formatCfg(cfg: Cfg): string {
  return 'option' in cfg ? cfg.option : `${cfg.operator}(${cfg.of.map(formatCfg).join(', ')})`
}
