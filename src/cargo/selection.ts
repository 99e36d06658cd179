/** Cargo's selection flags: which packages of a workspace, and which of their targets. */
import { TpkgError } from '../base/errors'
import { didYouMean, quoted, unique } from '../base/text'
import type { Mode } from './graph'
import {
  kindOfTarget,
  packageIn,
  targetsOf,
  type CargoPackage,
  type CargoTarget,
  type Metadata,
  type TargetKind,
} from './model'
import { matchesSpec } from './profiles'

export interface PackageSelection {
  /** Members of a Cargo workspace, as with `-p`. */
  package?: string[]
  workspace?: boolean
  /** The same as `workspace`. */
  all?: boolean
  exclude?: string[]
}

export interface TargetSelection {
  lib?: boolean
  bin?: string[]
  bins?: boolean
  example?: string[]
  examples?: boolean
  test?: string[]
  tests?: boolean
  bench?: string[]
  benches?: boolean
  allTargets?: boolean
  /** Only the doc tests. */
  doc?: boolean
  /** With the profile `test`, a check covers the code under `cfg(test)`. */
  profile?: string
  /** Run only the tests whose names hold this text. Without other flags, it leaves out doc tests and examples. */
  filter?: string
}

/** What the selected packages are wanted for. */
export type Intent = 'build' | 'check' | 'test' | 'bench' | 'install' | 'run' | 'doc'

export interface Choice {
  pkg: CargoPackage
  target: CargoTarget
  mode: Mode
  /** Asked for by name or pattern, so that a missing feature is an error and not a reason to skip it. */
  named: boolean
}

export function matchesGlob(pattern: string, name: string): boolean {
  if (/\[[^\]]*$|\*\*\*/.test(pattern)) throw new TpkgError('usage', `\`${pattern}\` is not a pattern`)
  const escaped = pattern.replace(/\[!?[\w-]+\]|[.+^${}()|\\[\]]/g, (it) =>
    it.length > 1 ? it.replace('!', '^') : `\\${it}`,
  )
  return new RegExp(`^${escaped.replaceAll('*', '.*').replaceAll('?', '.')}$`).test(name)
}

/** Whether the value of `-p` or `--exclude` means a member. */
export function isMeantBy(spec: string, pkg: CargoPackage): boolean {
  return spec === pkg.id || matchesSpec(spec, pkg) || matchesGlob(spec, pkg.name)
}

export function selectPackages(metadata: Metadata, options: PackageSelection): CargoPackage[] {
  const members = metadata.members.map((id) => packageIn(metadata, id))
  if (options.exclude?.length && !options.workspace) throw new TpkgError('usage', '--exclude needs --workspace')
  const chosen = (options.package ?? []).flatMap((spec) => {
    const own = members.filter((pkg) => isMeantBy(spec, pkg))
    const found =
      own.length > 0 || options.workspace
        ? own
        : Object.values(metadata.packages).filter((pkg) => spec === pkg.id || matchesSpec(spec, pkg))
    if (own.length === 0 && found.length > 1) {
      throw new TpkgError(
        'ambiguous-package',
        `\`${spec}\` could mean any of ${quoted(found.map(({ name, version }) => `${name}@${version}`))}`,
      )
    }
    if (found.length > 0) return found
    const names = members.map(({ name }) => name)
    throw new TpkgError('package-not-found', `the workspace has no package \`${spec}\``, {
      hint: `${didYouMean(spec, names)}Its members are ${quoted(names)}`,
    })
  })
  if (options.workspace) return members.filter((pkg) => !options.exclude?.some((spec) => isMeantBy(spec, pkg)))
  return chosen.length > 0 ? unique(chosen) : metadata.defaultMembers.map((id) => packageIn(metadata, id))
}

export function hasTargetFlags(options: TargetSelection): boolean {
  const { lib, bins, examples, tests, benches, allTargets, doc, bin, example, test, bench } = options
  return [
    lib,
    bins,
    examples,
    tests,
    benches,
    allTargets,
    doc,
    bin?.length,
    example?.length,
    test?.length,
    bench?.length,
  ].some(Boolean)
}

/** With `mayLack`, a named target that these packages lack is passed over, since others may have it. */
export function selectTargets(
  packages: CargoPackage[],
  intent: Intent,
  options: TargetSelection,
  mayLack = false,
): Choice[] {
  const checking = intent === 'check' || intent === 'doc'
  const testing = intent === 'test' || intent === 'bench'
  const [plain, harnessed]: [Mode, Mode] = checking ? ['check', 'check-test'] : ['build', 'test']
  const usual = testing || (intent === 'check' && options.profile === 'test') ? harnessed : plain
  const where = (mode: Mode, wanted: (target: CargoTarget, kind: TargetKind) => boolean, named = false): Choice[] =>
    packages.flatMap((pkg) =>
      pkg.targets
        .filter((target) => wanted(target, kindOfTarget(target)))
        .map((target) => ({ pkg, target, mode, named })),
    )
  const doctests = (): Choice[] =>
    where('doctest', (target, kind) => kind === 'lib' && (target.doctest || !!options.doc) && isDoctestable(target))

  if (options.doc && doctests().length === 0)
    throw new TpkgError(
      'no-such-target',
      `package ${quoted(packages.map(({ name }) => name))} has no library with doc tests`,
      { details: packages.flatMap((pkg) => targetsOf(pkg, 'lib').map((lib) => whyNoDoctests(pkg, lib))) },
    )
  if (options.doc) return doctests()
  if (!hasTargetFlags(options)) {
    if (intent === 'bench') return where(usual, (target) => target.bench)
    if (intent === 'test' && options.filter !== undefined) return where(usual, (target) => target.test)
    if (intent === 'doc') return where(usual, (target) => target.doc)
    if (intent !== 'test') return where(usual, (_, kind) => kind === 'lib' || kind === 'bin')
    return [
      ...where(usual, (target) => target.test),
      ...where(plain, (target, kind) => kind === 'example' && !target.test),
      ...doctests(),
    ]
  }

  const all = options.allTargets
  const byName = (kind: 'bin' | 'example' | 'test' | 'bench', mode: Mode): Choice[] =>
    (options[kind] ?? []).flatMap((name) => {
      const found = where(mode, (target, it) => it === kind && matchesGlob(name, target.name), true)
      if (found.length === 0 && !mayLack)
        throw noSuchTarget(
          kind,
          name,
          packages.flatMap((pkg) => targetsOf(pkg, kind).map((it) => it.name)),
        )
      return found
    })
  const libraries = where(usual, (_, kind) => kind === 'lib' && !!(all || options.lib))
  if (options.lib && libraries.length === 0 && !mayLack) {
    throw new TpkgError('no-such-target', `package ${quoted(packages.map(({ name }) => name))} has no library`)
  }
  return [
    ...libraries,
    ...where(
      usual,
      (_, kind) => (kind === 'bin' && !!(all || options.bins)) || (kind === 'example' && !!(all || options.examples)),
    ),
    ...where(
      harnessed,
      (target) => (target.test && !!(all || options.tests)) || (target.bench && !!(all || options.benches)),
    ),
    ...[
      ...byName('bin', usual),
      ...byName('example', usual),
      ...byName('test', harnessed),
      ...byName('bench', harnessed),
    ],
  ]
}

export function isDoctestable({ crate_types }: CargoTarget): boolean {
  return crate_types.some((type) => ['lib', 'rlib', 'proc-macro'].includes(type))
}

export function whyNoDoctests({ name }: CargoPackage, { crate_types }: CargoTarget): string {
  return `the doc tests of \`${name}\` cannot be run, since its \`crate-type\` is only ${quoted(crate_types)}`
}

export function noSuchTarget(kind: string, name: string, known: string[]): TpkgError {
  return new TpkgError('no-such-target', `there is no ${kind} target \`${name}\``, {
    hint: known.length > 0 ? `${didYouMean(name, known)}There are ${quoted(known)}` : undefined,
  })
}

/** Whether these flags ask for anything that can use dev-dependencies. */
export function needsDevDependencies(intent: Intent, options: TargetSelection): boolean {
  const { examples, tests, benches, allTargets, example, test, bench } = options
  return [
    intent === 'test',
    intent === 'bench',
    intent === 'check' && options.profile === 'test',
    examples,
    tests,
    benches,
    allTargets,
    example?.length,
    test?.length,
    bench?.length,
  ].some(Boolean)
}
