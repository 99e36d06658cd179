/** Runs a package's script, unless the workcache has what it printed and wrote. */
import { TpkgError, withFacts } from '../../base/errors'
import { once } from '../../base/memo'
import { sha256 } from '../../files/hash'
import { isWithin } from '../../files/paths'
import { randomName } from '../../files/write'
import type { ScriptUnit } from '../../unit/unit'
import { CHECKOUT_MARKER, QUICK_SCRIPT_MARKER, type DiscoveredInput } from '../../workcache/inputs'
import { restoreTree } from '../../workcache/restore'
import { runWork, type Outcome, type Work } from '../../workcache/work'
import {
  allReady,
  anyConfidential,
  type BuildContext,
  type DependencyOutputs,
  type JobSlot,
  type UnitResult,
} from '../artifacts'
import { readsIgnoredFile } from '../inputs/confidential'
import { declaredVariables, rootsOf } from '../inputs/portability'
import { computedInputs } from '../inputs/unobserved'
import { scriptWarning } from '../report/diagnostics'
import { scriptRefusal } from '../report/script-refusals'
import { checkoutOutDir, dependencyVariables, outDirIn, writesToCheckout } from './command'
import { beyondLimits, limitWarnings, parseScriptOutput, searchDir } from './directives'
import { scriptKeyInputs } from './inputs'
import { isScriptRecord, ScriptRun, type ScriptRecord } from './run'

/** A script's run passes nothing on by itself. Its directives reach other units through the crates of its package. */
const NOTHING_INHERITED = {
  metadataDigest: '',
  searchPaths: [],
  builtPaths: [],
  nativeLibraries: [],
  cdylibArgs: {},
  reachesMacro: false,
  readsAllVariables: false,
}

/** The result of a script whose `lines` come from Cargo's configuration. */
export function configuredScript(build: BuildContext, unit: ScriptUnit, lines: string[]): UnitResult {
  const script = parseScriptOutput(lines, checkoutOutDir(build, unit))
  if (script.errors.length > 0)
    throw new TpkgError('invalid-file', `the settings that replace the script of \`${unit.pkg.id}\` are wrong`, {
      details: script.errors,
    })
  return {
    ...NOTHING_INHERITED,
    script,
    files: [],
    digest: sha256(lines.join('\n')),
    ready: Promise.resolve(),
    watched: '',
    runtimePaths: [],
    isConfidential: () => Promise.resolve(false),
  }
}

export async function runScript(
  build: BuildContext,
  unit: ScriptUnit,
  dependencyOutputs: DependencyOutputs,
  jobSlot: JobSlot,
): Promise<UnitResult> {
  const { session, checkoutState } = build
  const roots = rootsOf(build, unit)
  const sandbox = build.sandboxOf(unit, dependencyOutputs)
  const env = { ...unit.env, ...dependencyVariables(dependencyOutputs) }
  const inherited = anyConfidential([dependencyOutputs.own, ...dependencyOutputs.deps.map(([, dep]) => dep)])
  const isConfidential = async (inputs: DiscoveredInput[]): Promise<boolean> =>
    (await inherited()) || (unit.pkg.local && readsIgnoredFile(session, roots, inputs))
  const work: Work = {
    title: `the script of \`${unit.pkg.id}\``,
    roots,
    force: jobSlot.force,
    historyKeys: jobSlot.historyKeys,
    admit: jobSlot.admit,
    shared: true,
    isValue: isScriptRecord,
    declared: {
      layout: [unit.layout, writesToCheckout(build, unit) ? 'in the checkout' : 'in the cache'],
      profile: checkoutState.tree.profile,
      permissions: sandbox.rights,
      ...(await scriptKeyInputs(build, unit, dependencyOutputs, roots)),
      ...declaredVariables(env, roots),
    },
    env: (name: string) => env[name] ?? build.ambient[name] ?? sandbox.inherited(name),
    computed: computedInputs(build, unit, dependencyOutputs.own?.watched ?? ''),
    systemValues: build.systemValues,
    tracksSources: build.tracksSources(unit),
    isConfidential,
  }
  const outcome = await runWork(session, work, (recorder) =>
    new ScriptRun(build, unit, dependencyOutputs, jobSlot, sandbox, roots, recorder).run(),
  )
  const { lines, contents } = outcome.value
  const { outDir, restored } = await provideOutDir(build, unit, outcome)
  const script = parseScriptOutput(
    lines.map((line) => roots.decode(line)),
    outDir,
  )
  const details = unit.limits ? beyondLimits(lines, script, unit.limits) : []
  if (details.length > 0)
    throw withFacts(
      new TpkgError('script-failed', `the script of \`${unit.pkg.id}\` says what Cargo does not allow`, { details }),
      { scriptRefusal: scriptRefusal(unit, lines) },
    )
  if (unit.limits) script.warnings.push(...limitWarnings(script, unit.limits))
  if (unit.pkg.local) for (const text of script.warnings) jobSlot.message(scriptWarning(unit, text))
  const effective = lines.filter((line) => !/^cargo::?(rerun-if-|warning=)/.test(line))
  const isOwn = (dir: string): boolean => isWithin(dir, session.cache.dir) || isWithin(dir, checkoutState.dir)
  return {
    outcome,
    script,
    ready: allReady([restored, ...dependencyOutputs.deps.map(([, dep]) => dep.ready)]),
    files: [],
    ...NOTHING_INHERITED,
    isConfidential: once(() => isConfidential(outcome.inputs)),
    unobserved: outcome.value.unobserved,
    // The digest leaves the roots' paths out. A crate that uses a path from these lines records that for itself.
    digest: sha256([contents, ...effective.map((line) => roots.encode(roots.decode(line)))].join('\n')),
    watched: watchedDigest(outcome),
    runtimePaths: script.searchPaths.map(searchDir).filter(isOwn).sort(),
  }
}

/** Says where the script's files are, and restores them. Those in the cache may take until `restored` to arrive. */
async function provideOutDir(
  build: BuildContext,
  unit: ScriptUnit,
  outcome: Outcome<ScriptRecord>,
): Promise<{ outDir: string; restored?: Promise<unknown> }> {
  const { session, outDirs } = build
  const { directories } = session.cache
  const { cacheName, isLasting, contents } = outcome.value
  if (cacheName === undefined) {
    const outDir = checkoutOutDir(build, unit)
    if (isLasting) return { outDir }
    const stored = { ...outcome, contents }
    if (outcome.from === 'run' && outDirs.addPlaced(outDir, stored)) return { outDir }
    await outcome.ready
    build.checkoutState.create()
    await outDirs.restore(outDir, stored)
    return { outDir }
  }
  const dir = directories.use(cacheName)
  outDirs.addCached(dir, outcome.outputs)
  const restored = outcome.ready.then(() =>
    directories.provide(cacheName, (empty) => restoreTree(session, outcome, empty)),
  )
  return { outDir: outDirIn(dir, build, unit), restored }
}

/** Changes whenever Cargo would have run the script again, and so would have compiled again all that depends on it. */
function watchedDigest({ key, inputs, stored }: Outcome<unknown>): string {
  if (!stored) return randomName()
  const watched = inputs.filter(
    ({ kind, name }) => kind !== 'root' && name !== CHECKOUT_MARKER && name !== QUICK_SCRIPT_MARKER,
  )
  return sha256([key, ...watched.filter(({ name }) => !name.startsWith('@build/')).map(({ value }) => value)].join())
}
