/** Turns a parsed Cargo command line into the call of an operation. */
import { availableParallelism } from 'node:os'
import { refused, TpkgError, unsupported } from '../../base/errors'
import { isTable, isTexts } from '../../base/shapes'
import { camelCase, unique } from '../../base/text'
import { ANY_RUST_VERSION } from '../../cargo/client'
import { CargoConfig } from '../../cargo/config'
import { ancestors } from '../../files/paths'
import type { Context } from '../../inputs/context'
import { textOf } from '../../inputs/toml'
import { dirname, join, resolve } from '../../os/path'
import { configDirFor, idsToInstall, type SourceOptions } from '../../packages/source-flags'
import { asksToExplain } from '../../snapshot/file'
import { cargoWorkspaceRoot, MANIFEST } from '../../workspace/shape'
import type { Call } from '../perform'
import { requireKnownFlags } from './extra-flags'
import type { CargoCommand, CargoLine } from './grammar'

type Options = Call['options']

export async function translate(context: Context, command: CargoCommand, line: CargoLine): Promise<Call> {
  const { quiet, verbose, color, target, jobs, ...rest } = line.flags
  const options: Options = { asCargo: true, targets: target }
  for (const [name, value] of Object.entries(rest)) options[camelCase(name)] = value
  if (jobs !== undefined) options.jobs = jobs === 'default' ? availableParallelism() : Number(jobs)
  if (isTexts(options.messageFormat)) options.messageFormat = options.messageFormat.join()
  if (options.package) options.package = [options.package].flat()

  const own = command === 'install' ? installOptions(context, options, line) : { ...options, ...wordsOf(command, line) }
  const configFrom = command === 'install' ? configDirFor(context, firstId(context, own)) : undefined
  const config = await CargoConfig.load(context, { config: line.flags.config as string[], configFrom })
  if (command === 'install') Object.assign(own, configuredSource(config, own))
  else own.manifestPath ??= nearestManifest(context)
  own.targetDir ??= await targetDirFor(context, config, own)

  const isOn = (name: string): boolean => String(config.get('term', name)) === 'true' && !quiet && !verbose
  if (isOn('quiet') && isOn('verbose')) throw refused('`term.quiet` with `term.verbose`')
  const when = textOf(color ?? config.get('term', 'color')) ?? 'auto'
  if (when !== 'auto' && when !== 'always' && when !== 'never') throw refused(`the colour setting \`${when}\``)
  if (!isProgressValid(config)) throw refused('this `term.progress`')
  if (command === 'test' && quiet) own.quiet = true
  const explain = asksToExplain(context.reader.environment)
  if (explain) own.explain = true
  return {
    ...(command === 'rustc' || command === 'rustdoc'
      ? forOnePackage(command, own)
      : { operation: command, options: own }),
    presentation: {
      quiet: quiet === true || isOn('quiet'),
      verbose: verbose === true || isOn('verbose'),
      color: when,
      explain,
    },
  }
}

/** tpkg has a bar of its own, and turns Cargo's off when it asks Cargo, which then does not check these settings. */
function isProgressValid(config: CargoConfig): boolean {
  const when = config.get('term', 'progress', 'when') ?? 'auto'
  const hasWidth = config.get('term', 'progress', 'width') !== undefined
  return (
    isTable(config.get('term', 'progress') ?? {}) &&
    (when === 'auto' || when === 'never' || (when === 'always' && hasWidth))
  )
}

/** `rustc` is a build or a check of one package, and `rustdoc` is its documentation. */
function forOnePackage(
  command: 'rustc' | 'rustdoc',
  { args = [], crateType, ...given }: Options,
): Pick<Call, 'operation' | 'options'> {
  requireKnownFlags(command, args)
  if (isTexts(given.package) && given.package.some((spec) => /[*?[\]]/.test(spec)))
    throw refused(`a pattern for \`${command}\``)
  const options = { ...given, onePackage: true }
  if (command === 'rustdoc') return { operation: 'doc', options: { ...options, noDeps: true, rustdocFlags: args } }

  const crateTypes = unique((isTexts(crateType) ? crateType : []).flatMap((list) => list.split(',')).filter(Boolean))
  const compile = { ...options, rustcFlags: args, crateTypes }
  // These three profiles also choose how the targets are compiled.
  const { profile } = given
  if (profile === 'check') return { operation: 'check', options: { ...compile, profile: 'dev' } }
  const intent = profile === 'test' || profile === 'bench' ? profile : undefined
  return { operation: 'build', options: { ...compile, intent } }
}

/** The options that a command's positional arguments stand for. */
function wordsOf(command: CargoCommand, { words, passed, flags }: CargoLine): Options {
  if (command === 'run') {
    if ([flags.bin, flags.example, flags.package].flat().some((name) => /[*?[]/.test(String(name))))
      throw refused('a pattern for `run`')
    return { args: [...words, ...passed] }
  }
  const takesFilter = command === 'test' || command === 'bench'
  const passesOn = takesFilter || ['clippy', 'rustc', 'rustdoc'].includes(command)
  const extra = words[takesFilter ? 1 : 0] ?? (passesOn ? undefined : passed[0])
  if (extra !== undefined) throw refused(`the argument \`${extra}\``)
  return { filter: words[0], args: passed }
}

function installOptions({ cwd }: Context, options: Options, { words, passed }: CargoLine): Options {
  const names = unique([...words, ...passed])
  const { path, git, version } = options
  if (names.length > 1 && (path ?? git ?? version) !== undefined) throw unsupported('several names with these flags')
  if (names.length === 0 && (path ?? git) === undefined) throw refused('`install` without a name')
  if (git !== undefined && !/^[a-z]+:\/\/[^#]*$/.test(git as string)) throw refused('this form of URL')

  const crates = names.map((text) => {
    const [, name, own] = /^([\w-]+)(?:@(.+))?$/.exec(text) ?? []
    const asked = own ?? textOf(version)
    // Cargo wants a full version, or a requirement with an explicit operator or `*`.
    const isVersion = asked === undefined || /^(\d+\.\d+\.\d+(\S*)$|[<>=^~])|\*/.test(asked)
    if (name === undefined || !isVersion || (own && (version ?? path ?? git)))
      throw refused(`\`${text}\` as the name of a crate`)
    return (path ?? git ?? version) === undefined ? `crate:${name}${own ? `#${own}` : ''}` : name
  })
  const config = [ANY_RUST_VERSION, ...(options.config as string[])]
  const lock = options.locked || options.frozen ? {} : { ignoreLock: true }
  const manifestPath = typeof path === 'string' ? resolve(cwd, path, MANIFEST) : undefined
  return { ...options, ...lock, config, manifestPath, packages: crates }
}

/** tpkg finds the package to install by itself, so it has to apply the settings that Cargo would. */
function configuredSource(config: CargoConfig, { git, path, registry }: Options): Options {
  if (git !== undefined) return String(config.get('net', 'offline')) === 'true' ? { offline: true } : {}
  const usual = textOf(config.get('registry', 'default'))
  return (path ?? registry) === undefined && usual !== undefined && usual !== 'crates-io' ? { registry: usual } : {}
}

function firstId({ cwd }: Context, options: Options): string {
  return idsToInstall(cwd, options.packages as string[], options as SourceOptions).ids[0] ?? '.'
}

function nearestManifest({ reader, cwd }: Context): string {
  const found = ancestors(cwd)
    .map((dir) => join(dir, MANIFEST))
    .find((path) => reader.isFile(path))
  if (found === undefined) throw new TpkgError('package-not-found', `there is no ${MANIFEST} here or above`)
  return found
}

/** A fetched package that is being installed has no target directory, unless a setting gives it one. */
async function targetDirFor(
  context: Context,
  config: CargoConfig,
  { manifestPath }: Options,
): Promise<string | undefined> {
  const chosen = context.reader.env('CARGO_TARGET_DIR') ?? textOf(config.get('build', 'target-dir'))
  if (chosen !== undefined || typeof manifestPath !== 'string') return chosen
  return join(await cargoWorkspaceRoot(context, dirname(resolve(context.cwd, manifestPath))), 'target')
}
