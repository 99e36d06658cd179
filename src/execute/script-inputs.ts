/** Works out what a script's run depends on from what it is given and what it says that it watches. */
import { isAbsolute, join, resolve } from 'node:path'
import { clockSlack, statOf, type Env } from '../system/facts'
import { walk } from '../system/files'
import { Observer } from '../system/observer'
import { isWithin } from '../system/paths'
import { words } from '../system/text'
import type { NativeTool } from '../toolchain/native'
import { nativeCpu } from '../toolchain/platform'
import type { Declared } from '../workcache/inputs'
import type { Job } from '../workcache/job'
import type { Roots } from '../workcache/roots'
import { listTree, type TreeFilter } from '../workcache/tree'
import { watchPath } from './discover'
import { limitSharing, packageFiles } from './floor'
import { declaredVariables } from './portability'
import type { Materials, Product, Workshop } from './product'
import type { ScriptOutput } from './script-output'
import type { ScriptUnit } from './unit'

/** Read by C builds, whether or not the script says so. Each also has a form for the target. */
const C_VARIABLES = words('CC CXX AR CFLAGS CXXFLAGS CPPFLAGS LDFLAGS CPATH C_INCLUDE_PATH PKG_CONFIG_PATH')

/** What is known before it runs, apart from the variables that it is given. */
export async function declaredInputs(
  shop: Workshop,
  unit: ScriptUnit,
  { deps, own }: Materials,
  roots: Roots,
): Promise<Declared> {
  const { session, toolchain } = shop
  const { observer } = session
  const { triple } = unit.platform
  const forms = (name: string): string[] => [
    `${name}_${triple}`,
    `${name}_${triple.replaceAll('-', '_')}`,
    `${unit.platform.target ? 'TARGET' : 'HOST'}_${name}`,
    name,
  ]
  const native: Env = Object.fromEntries(
    C_VARIABLES.flatMap(forms).map((name) => [name, unit.env[name] ?? shop.ambient[name] ?? observer.env(name)]),
  )
  const compilerFor = (name: string, usual: string): Promise<NativeTool> => {
    const chosen = forms(name).find((form) => native[form])
    return shop.tool('compiler', words(chosen ? native[chosen] : usual))
  }
  const [c, cxx] = await Promise.all([compilerFor('CC', 'cc'), compilerFor('CXX', 'c++')])
  const cpu = nativeCpu(session, [...unit.platform.rustflags, ...Object.values(native).map(String)])
  return {
    script: own?.digest ?? '',
    compiler: toolchain.identity,
    'C compiler': `${c.identity} ${cxx.identity}`,
    '(identity)': unit.id,
    ...(cpu && { processor: cpu }),
    // By result and not by output: the headers that it points to may have changed while its words have not.
    ...Object.fromEntries(
      deps.map(([dep, product]) => [`dependency ${dep.unit.pkg.id}`, (product as Product).outcome?.id ?? '']),
    ),
    ...declaredVariables(native, roots),
  }
}

/** Records the inputs of one run of a script. Open it just before the script starts. */
export class ScriptInputs {
  /** For `--watch`, which must tell the user's edits from a script that writes the same bytes again. */
  private readonly before = new Map<string, string>()
  /** Looks without recording: these files are not inputs unless the script turns out to make them so. */
  private readonly bystander: Observer

  private constructor(
    private readonly shop: Workshop,
    private readonly unit: ScriptUnit,
    private readonly roots: Roots,
    private readonly job: Job,
    private readonly files: TreeFilter,
  ) {
    const { observer, watching } = shop.session
    const { dir, local } = unit.pkg
    this.bystander = new Observer(observer.environment)
    this.bystander.memory = observer.memory
    for (const name of local && watching ? listTree(this.bystander, dir, files) : []) {
      this.before.set(join(dir, name), this.bystander.digest(join(dir, name)))
    }
  }

  static async open(shop: Workshop, unit: ScriptUnit, roots: Roots, job: Job): Promise<ScriptInputs> {
    return new ScriptInputs(shop, unit, roots, job, await packageFiles(shop, unit.pkg))
  }

  record(output: ScriptOutput): void {
    const { shop, unit, job } = this
    const { dir, local, anchor } = unit.pkg
    const written = (path: string): boolean => this.mayHaveWritten(path)
    if (output.watchedPaths.length === 0) job.tree(dir, this.files, written)
    for (const path of output.watchedPaths) this.watch(isAbsolute(path) ? path : `${dir}/${path}`, output.outDir)
    for (const name of output.watchedVariables) {
      job.env(name)
      if (shop.session.observer.env(name)?.includes(anchor)) job.tie('root')
    }
    // What a fetched script generated among its sources must be there wherever this result is used.
    for (const { name, stats } of local ? [] : walk(dir, (base) => base === '.git')) {
      if (stats.isFile() && written(join(dir, name))) job.file(join(dir, name), true)
    }
    limitSharing(shop, unit, job)
  }

  private watch(named: string, outDir: string): void {
    const { unit, job, roots } = this
    const path = named.replace(/(?<=.)\/+$/, '')
    // Cargo does not look at the files of a fetched package again.
    const isChecked = unit.pkg.local || !isWithin(resolve(path), unit.pkg.dir)
    // To watch a file that is missing, or that it has just written, is how a script asks to run every time.
    if (isChecked && (!statOf(path) || isWithin(path, outDir))) job.unstable = true
    if (!isWithin(path, outDir)) watchPath(job, roots, path, (file) => this.mayHaveWritten(file))
  }

  /** A local file that changed during the run may be the script's work or the user's, so the script runs again. */
  private mayHaveWritten(path: string): boolean {
    const { job, unit, before } = this
    const stats = statOf(path)
    if (!stats?.isFile() || stats.ctimeMs + clockSlack(stats) <= job.startedAt) return false
    if (!unit.pkg.local) return isWithin(resolve(path), unit.pkg.dir)
    job.unstable = true
    return before.get(resolve(path)) === this.bystander.digest(path)
  }
}
