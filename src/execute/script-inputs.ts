/** Works out what a script's run depends on, allowing for scripts that write into their own package. */
import { isAbsolute, join, resolve } from 'node:path'
import { headOf, repositoryOf } from '../sources/git-local'
import { clockSlack, statOf, type Env } from '../system/facts'
import { walk } from '../system/files'
import { Observer } from '../system/observer'
import { isWithin } from '../system/paths'
import { words } from '../system/text'
import type { NativeTool } from '../toolchain/native'
import { nativeCpu } from '../toolchain/platform'
import type { Session } from '../workcache/cache'
import type { Declared, Input } from '../workcache/inputs'
import type { Job } from '../workcache/job'
import type { Roots } from '../workcache/roots'
import { listTree } from '../workcache/tree'
import { PACKAGE_FILES, watchPath } from './discover'
import { declaredVariables } from './portability'
import type { Materials, Product, Workshop } from './product'
import type { ScriptOutput } from './script-output'
import type { ScriptUnit } from './unit'

const NOT_SOURCES = new Set(['.git', '.rust', 'target', 'node_modules'])

/** Read by C builds, whether or not the script says so. Each also has a form for the target. */
const C_VARIABLES = [
  'CC',
  'CXX',
  'AR',
  'CFLAGS',
  'CXXFLAGS',
  'CPPFLAGS',
  'LDFLAGS',
  'CPATH',
  'C_INCLUDE_PATH',
  'PKG_CONFIG_PATH',
]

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
  // A script that asks git, as for a version string, rarely says that its answer depends on the commit.
  const asksGit = unit.pkg.local && observer.looseText(unit.program.source)?.includes('"git"')
  const repository = asksGit ? repositoryOf(observer, unit.pkg.dir) : undefined
  return {
    script: own?.digest ?? '',
    compiler: toolchain.identity,
    'C compiler': `${c.identity} ${cxx.identity}`,
    '(identity)': unit.id,
    ...(cpu && { processor: cpu }),
    ...(repository && { commit: headOf(observer, repository) }),
    // By result and not by output: the headers that it points to may have changed while its words have not.
    ...Object.fromEntries(
      deps.map(([dep, product]) => [`dependency ${dep.unit.pkg.id}`, (product as Product).outcome?.id ?? '']),
    ),
    ...declaredVariables(native, roots),
  }
}

/** Make one just before the script starts. */
export class ScriptWatch {
  private readonly before = new Map<string, string>()
  /** Looks without recording: these files are not inputs unless the script turns out to make them so. */
  private readonly bystander: Observer

  constructor(
    private readonly session: Session,
    private readonly unit: ScriptUnit,
    private readonly roots: Roots,
    private readonly job: Job,
  ) {
    const { dir, local } = unit.pkg
    this.bystander = new Observer(session.observer.environment)
    this.bystander.memory = session.observer.memory
    for (const name of local ? listTree(this.bystander, dir, PACKAGE_FILES) : []) {
      this.before.set(join(dir, name), this.bystander.digest(join(dir, name)))
    }
  }

  /** `ownDir` is where it wrote its outputs; `programInputs` are those of compiling it. */
  finish(output: ScriptOutput, ownDir: string, programInputs: Input[]): void {
    const { job, roots, session, unit } = this
    const { dir, local, anchor } = unit.pkg
    const changed = new Set<string>()
    for (const { name, stats } of walk(dir, (base) => NOT_SOURCES.has(base))) {
      const path = join(dir, name)
      if (stats.isFile() && stats.ctimeMs + clockSlack(stats) > job.startedAt && !isWithin(path, session.cache.dir))
        changed.add(path)
    }
    if ([...this.before.keys()].some((path) => !statOf(path))) job.overtaken()
    // Nobody edits fetched sources, and writing the same bytes again is no edit. Any other change may be the user's.
    const written = (path: string): boolean =>
      changed.has(resolve(path)) && (!local || this.before.get(resolve(path)) === this.bystander.digest(path))

    if (output.watchedPaths.length === 0)
      job.tree(dir, local ? PACKAGE_FILES : { stopAt: PACKAGE_FILES.stopAt }, written)
    for (const path of output.watchedPaths.filter((it) => !isWithin(it, ownDir))) {
      watchPath(job, roots, (isAbsolute(path) ? path : `${dir}/${path}`).replace(/(?<=.)\/+$/, ''), written)
    }
    // What it generated among its sources must be there wherever this result is used. A log that only grows need not.
    for (const path of changed) if (!local || /\.(rs|h|c|a|so)$/.test(path)) job.file(path, true)
    for (const name of output.watchedVariables) {
      job.env(name)
      if (session.observer.env(name)?.includes(anchor)) job.tie('root')
    }
    if (programInputs.some(({ kind, name }) => kind === 'root' && name === 'root')) job.tie('root')
  }
}
