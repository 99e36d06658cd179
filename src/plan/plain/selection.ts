/** Which crates of a plain package a command wants, and how. */
import type { Mode } from '../../cargo/graph'
import { hasTargetFlags, matchesGlob, noSuchTarget, type Intent, type TargetSelection } from '../../cargo/selection'
import type { Crate } from '../../packages/crates'
import type { Sources } from '../../packages/modules'
import { TpkgError } from '../../system/errors'

export interface Wanted {
  crate: Crate
  mode: Mode
}

export function selectCrates(
  id: string,
  crates: Crate[],
  intent: Intent,
  options: TargetSelection,
  sources: Sources,
): Wanted[] {
  const checking = intent === 'check' || intent === 'doc'
  const [plain, harnessed]: [Mode, Mode] = checking ? ['check', 'check-test'] : ['build', 'test']
  const testing = intent === 'test' || intent === 'bench' || (intent === 'check' && options.profile === 'test')
  const of = (kind: Crate['kind'], mode: Mode): Wanted[] =>
    crates.filter((crate) => crate.kind === kind).map((crate) => ({ crate, mode }))
  const usual = (kind: Crate['kind']): Wanted[] =>
    of(kind, testing || kind === 'test' || kind === 'bench' ? harnessed : plain)
  // Starting rustdoc on sources with no code block would only cost time.
  const mentions =
    (pattern: RegExp) =>
    ({ crate }: Wanted) =>
      sources.crate(crate.source).files.some((file) => pattern.test(sources.file(file)?.text ?? ''))
  const inline = (): Wanted[] => [...of('lib', harnessed), ...of('bin', harnessed)]
  const doctests = (): Wanted[] => of('lib', 'doctest').filter(mentions(/```|~~~|\/\/[/!] {4}|doc\s*=|\/\*[*!]/))

  if (options.doc) return of('lib', 'doctest')
  if (!hasTargetFlags(options) || (intent === 'install' && options.lib)) {
    if (intent === 'test') return [...inline(), ...usual('test'), ...doctests()]
    if (intent === 'bench' || intent === 'run') return usual(intent === 'run' ? 'bin' : 'bench')
    return [
      ...usual('lib'),
      ...usual('bin'),
      ...(intent === 'build' || intent === 'check' ? [...usual('test'), ...usual('bench')] : []),
    ]
  }

  const all = options.allTargets
  const byName = (kind: 'bin' | 'test' | 'bench' | 'example'): Wanted[] =>
    (options[kind] ?? []).flatMap((name) => {
      const known = kind === 'example' ? [] : usual(kind)
      const found = known.filter(({ crate }) => matchesGlob(name, crate.name))
      if (found.length === 0)
        throw noSuchTarget(
          kind,
          name,
          known.map(({ crate }) => crate.name),
        )
      return found
    })
  if (options.lib && usual('lib').length === 0)
    throw new TpkgError('no-such-target', `package \`${id}\` has no library`)
  return [
    ...(all || options.lib ? usual('lib') : []),
    ...(all || options.bins ? usual('bin') : []),
    ...(all || options.tests ? [...inline(), ...usual('test')] : []),
    ...(all || options.benches ? usual('bench') : []),
    ...(['bin', 'test', 'bench', 'example'] as const).flatMap(byName),
  ]
}
