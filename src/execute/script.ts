/** Runs a package's script, unless the workcache has what it printed and wrote. */
import { join } from 'node:path'
import { TpkgError } from '../system/errors'
import { randomName } from '../system/files'
import { sha256 } from '../system/hash'
import { once } from '../system/memo'
import { isWithin } from '../system/paths'
import { CHECKOUT_MARKER, type Input } from '../workcache/inputs'
import { restoreTree } from '../workcache/restore'
import { runWork, type Outcome } from '../workcache/work'
import { readsIgnoredFile } from './confidential'
import { plainMessage } from './diagnostics'
import { computedInputs } from './floor'
import { declaredVariables, rootsOf } from './portability'
import { allReady, anyConfidential, type Materials, type Product, type Turn, type Workshop } from './product'
import { checkoutOutDir, dependencyVariables, outDirIn } from './script-command'
import { declaredInputs } from './script-inputs'
import { parseScriptOutput, searchDir } from './script-output'
import { ScriptRun, type ScriptRecord } from './script-run'
import type { ScriptUnit } from './unit'

export async function runScript(shop: Workshop, unit: ScriptUnit, materials: Materials, turn: Turn): Promise<Product> {
  const { session, checkoutState } = shop
  const roots = rootsOf(shop, unit)
  const env = { ...unit.env, ...dependencyVariables(materials) }
  const inherited = anyConfidential([materials.own, ...materials.deps.map(([, dep]) => dep)])
  const isConfidential = async (inputs: Input[]): Promise<boolean> =>
    (await inherited()) || (unit.pkg.local && readsIgnoredFile(session, roots, inputs))
  const work = {
    roots,
    force: turn.force,
    slots: turn.slots,
    admit: turn.admit,
    shared: true,
    declared: { ...(await declaredInputs(shop, unit, materials, roots)), ...declaredVariables(env, roots) },
    env: (name: string) => env[name] ?? shop.ambient[name] ?? session.observer.env(name),
    computed: computedInputs(shop, unit, materials.own?.watched ?? ''),
    systemValues: shop.systemValues,
    isConfidential,
  }
  const outcome = await runWork(session, work, (job) => new ScriptRun(shop, unit, materials, turn, roots, job).run())
  const { lines, contents } = outcome.value
  const { outDir, restored } = provideOutDir(shop, unit, outcome)
  const script = parseScriptOutput(
    lines.map((line) => roots.decode(line)),
    outDir,
  )
  if (unit.pkg.local) for (const text of script.warnings) turn.message(warning(unit, text))
  const effective = lines.filter((line) => !/^cargo::?(rerun-if-|warning=)/.test(line))
  const isOwn = (dir: string): boolean => isWithin(dir, session.cache.dir) || isWithin(dir, checkoutState.dir)
  return {
    outcome,
    script,
    ready: allReady([restored, ...materials.deps.map(([, dep]) => dep.ready)]),
    files: [],
    searchPaths: [],
    nativeLibraries: [],
    reachesMacro: false,
    readsAllVariables: false,
    isConfidential: once(() => isConfidential(outcome.inputs)),
    unobserved: outcome.value.unobserved,
    // A crate that uses a path from these lines records that for itself.
    digest: sha256([contents, ...effective.map((line) => roots.encode(roots.decode(line)))].join('\n')),
    watched: watchedDigest(outcome),
    runtimePaths: script.searchPaths.map(searchDir).filter(isOwn),
  }
}

/** Says where the script's files are, and starts to restore them if they belong in the cache. */
function provideOutDir(
  shop: Workshop,
  unit: ScriptUnit,
  outcome: Outcome<ScriptRecord>,
): { outDir: string; restored?: Promise<unknown> } {
  const { session, scriptFiles } = shop
  const { shelves } = session.cache
  const { shelf } = outcome.value
  if (shelf === undefined) return { outDir: checkoutOutDir(shop, unit) }
  if (!/^out\/[0-9a-f]{16}$/.test(shelf))
    throw new TpkgError('script-failed', `the stored result of \`${unit.pkg.id}\`'s script is malformed`)
  const dir = shelves.use(shelf)
  for (const { type, name } of outcome.outputs) if (type !== 'link') scriptFiles.add(join(dir, name))
  const restored = outcome.ready.then(() => shelves.provide(shelf, (empty) => restoreTree(session, outcome, empty)))
  return { outDir: outDirIn(dir, unit, unit.id), restored }
}

/** Changes whenever Cargo would have run the script again, and so would have compiled again all that depends on it. */
function watchedDigest({ key, inputs, stored }: Outcome<unknown>): string {
  if (!stored) return randomName()
  const watched = inputs.filter(({ kind, name }) => kind !== 'root' && name !== CHECKOUT_MARKER)
  return sha256([key, ...watched.filter(({ name }) => !name.startsWith('@build/')).map(({ value }) => value)].join())
}

function warning({ pkg }: ScriptUnit, text: string): string {
  return plainMessage(`warning: ${pkg.id}@${pkg.version}: ${text}`, 'warning').line
}
