/** Which crates of a plain package a command wants, and how. */
import { TpkgError } from '../../base/errors'
import { quoted } from '../../base/text'
import type { Mode } from '../../cargo/graph'
import { hasTargetFlags, matchesGlob, noSuchTarget, type Intent, type TargetSelection } from '../../cargo/selection'
import type { Crate } from '../../packages/crates'
import type { Sources } from '../../packages/modules'

export interface Wanted {
  crate: Crate
  mode: Mode
}

export function selectCrates(crates: Crate[], intent: Intent, options: TargetSelection, sources: Sources): Wanted[] {
  const checking = intent === 'check' || intent === 'doc'
  const [plain, harnessed]: [Mode, Mode] = checking ? ['check', 'check-test'] : ['build', 'test']
  const testing = intent === 'test' || intent === 'bench' || (intent === 'check' && options.profile === 'test')
  const of = (kind: Crate['kind'], mode: Mode): Wanted[] =>
    crates.filter((crate) => crate.kind === kind).map((crate) => ({ crate, mode }))
  const usual = (kind: Crate['kind']): Wanted[] =>
    of(kind, testing || kind === 'test' || kind === 'bench' ? harnessed : plain)
  // Starting rustdoc on sources with no code block would only cost time.
  const hasExamples = ({ crate }: Wanted): boolean => sources.crate(crate.source).hasExamples
  const tests = (): Wanted[] => [...of('lib', harnessed), ...of('bin', harnessed), ...usual('test')]

  if (options.doc) return of('lib', 'doctest')
  if (!hasTargetFlags(options) || (intent === 'install' && options.lib)) {
    if (intent === 'test') return [...tests(), ...of('example', plain), ...of('lib', 'doctest').filter(hasExamples)]
    if (intent === 'bench' || intent === 'run') return usual(intent === 'run' ? 'bin' : 'bench')
    const others = intent === 'build' || intent === 'check' ? [...usual('test'), ...usual('bench')] : []
    return [...usual('lib'), ...usual('bin'), ...others.filter(({ crate }) => !crate.asInCargo)]
  }

  const all = options.allTargets
  return [
    ...(all || options.lib ? usual('lib') : []),
    ...(all || options.bins ? usual('bin') : []),
    ...(all || options.examples ? usual('example') : []),
    ...(all || options.tests ? tests() : []),
    ...(all || options.benches ? usual('bench') : []),
    ...NAMED_KINDS.flatMap((kind) =>
      usual(kind).filter(({ crate }) => options[kind]?.some((name) => matchesGlob(name, crate.name))),
    ),
  ]
}

const NAMED_KINDS = ['bin', 'test', 'bench', 'example'] as const

/** A package that lacks a target which was asked for is passed over, but one of the packages must have it. */
export function requireSelected(ids: string[], crates: Pick<Crate, 'kind' | 'name'>[], options: TargetSelection): void {
  const namesOf = (kind: Crate['kind']): string[] =>
    crates.filter((crate) => crate.kind === kind).map(({ name }) => name)
  if (options.lib && namesOf('lib').length === 0)
    throw new TpkgError('no-such-target', `package ${quoted(ids)} has no library`)
  for (const kind of NAMED_KINDS) {
    const absent = options[kind]?.find((pattern) => !namesOf(kind).some((name) => matchesGlob(pattern, name)))
    if (absent !== undefined) throw noSuchTarget(kind, absent, namesOf(kind))
  }
}
