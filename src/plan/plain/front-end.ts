/** The front end for plain packages: follows imports from each root, and makes units from the bottom up. */
import { join, resolve } from 'node:path'
import { isImportable } from '../../cargo/model'
import type { ScriptOutput } from '../../execute/script/directives'
import type { CompileUnit, Dependency, PackageInfo, ScriptUnit, Unit } from '../../unit/unit'
import { plainCrateName } from '../../packages/catalog'
import { mainCrates, scriptOf, testCrates, type Crate } from '../../packages/crates'
import { isFetched, keyOf, type Located } from '../../packages/located'
import { Lock, LOCK_FILE, type Pins } from '../../packages/lock'
import { TpkgError } from '../../system/errors'
import { shortHash } from '../../system/hash'
import { once, remembered } from '../../system/memo'
import { displayPath, isConfined } from '../../system/paths'
import { cfgOption } from '../../toolchain/cfg'
import { planCargoImports, type CargoUse } from '../cargo/imported'
import { ImportResolver, noLibrary, type Import } from './imports'
import { selectCrates } from './selection'
import { FOR_SCRIPTS, PlainUnits, type CompileMode, type PlainCrate } from './units'
import type { PlanContext } from '../context'
import { profilesFor } from '../project'
import { sourceLocationOf, type Target } from '../identity'

/** A crate whose imports have been followed. */
interface Node extends PlainCrate {
  links: ({ name: string | undefined } & ({ node: Node } | { unit: Unit } | { use: CargoUse }))[]
  /** Whether anything at or below it depends on its root: on that root's lock, or on where that root is. */
  relative: boolean
  unit?: CompileUnit
}

/** A package's crates, as inferred or as its script chose. */
interface Layout {
  main: Crate[]
  all: () => Crate[]
  script?: ScriptUnit
  cfgs: string[]
  relative: boolean
}

/** What is planned below one root, with one lock and one resolution of Cargo packages. */
interface RootPlan {
  root: Located
  lock: () => Promise<Lock>
  nodes: Map<string, Node>
  layouts: Map<string, Layout>
  /** The nodes that have no unit yet, dependencies first. */
  pending: Node[]
  /** The crates that are being followed, outermost first, with the place of the import that each is following. */
  trail: Map<string, { id: string; place?: string }>
}

export class PlainPlanner {
  /** Each root's lock, as it was and as it is. */
  readonly locks: { root: Located; before: Pins; after: Pins }[] = []
  /** Nodes that are the same below every root. */
  private readonly commonNodes = new Map<string, Node>()
  private readonly infos = new Map<string, PackageInfo>()
  private readonly units: PlainUnits

  constructor(private readonly context: PlanContext) {
    const { cargo, project, intent } = context
    this.units = new PlainUnits(context, profilesFor(cargo.config, project.options, intent, undefined))
  }

  plan(root: Located): Promise<Target[]> {
    const { project, intent } = this.context
    return this.below(root, async (rootPlan) => {
      const layout = await this.layout(rootPlan, root, { mode: 'build', onHost: false, unwind: false })
      const crates = ['install', 'run', 'doc'].includes(intent) ? layout.main : layout.all()
      const nodes: Node[] = []
      for (const { crate, mode } of selectCrates(root.id, crates, intent, project.options, project.sources)) {
        nodes.push(await this.follow(rootPlan, root, crate, { mode, onHost: false, unwind: mode.includes('test') }))
      }
      await this.makeUnits(rootPlan)
      return nodes.flatMap(({ unit }) => (unit ? [{ unit, root }] : []))
    })
  }

  /** The run of a package's script, planned but not started. */
  script(root: Located): Promise<ScriptUnit | undefined> {
    return this.below(
      root,
      async (rootPlan) => (await this.scriptRun(rootPlan, root, { mode: 'build', onHost: false, unwind: false }))?.unit,
    )
  }

  private async below<T>(root: Located, body: (rootPlan: RootPlan) => Promise<T>): Promise<T> {
    const { project, keepPin } = this.context
    const { session, options } = project
    const path = root.file
      ? join(session.cache.dir, 'script-locks', `${shortHash(root.file)}.lock`)
      : join(root.dir, LOCK_FILE)
    let opened: Lock | undefined
    const lock = once(
      async () =>
        (opened = await Lock.open(session, path, {
          writable: !isFetched(root),
          frozen: !!options.locked,
          keep: keepPin,
        })),
    )
    if (keepPin) await lock()
    const result = await body({ root, lock, nodes: new Map(), layouts: new Map(), pending: [], trail: new Map() })
    await opened?.save()
    if (opened) this.locks.push({ root, before: opened.before, after: opened.pins })
    return result
  }

  private async info(rootPlan: RootPlan, pkg: Located): Promise<PackageInfo> {
    const version = await this.context.project.locator.versionOf(pkg)
    const location = sourceLocationOf(pkg, version, rootPlan.root)
    return remembered(this.infos, `${keyOf(pkg)} ${location.anchor}`, () =>
      this.context.units.package(pkg.id, version, pkg.dir, location, { single: pkg.file !== undefined }),
    )
  }

  /** A script's imports are resolved apart from its package's, since it has to run before those are known. */
  private async scriptRun(
    rootPlan: RootPlan,
    pkg: Located,
    compileMode: CompileMode,
  ): Promise<{ unit: ScriptUnit; relative: boolean } | undefined> {
    const crate = scriptOf(this.context.project.session.observer, pkg)
    if (!crate) return undefined
    const own: RootPlan = { ...rootPlan, nodes: new Map(), pending: [] }
    const node = await this.follow(own, pkg, crate, FOR_SCRIPTS)
    await this.makeUnits(own)
    return node.unit && { unit: this.units.scriptRun(pkg, node.unit, compileMode), relative: node.relative }
  }

  private async layout(rootPlan: RootPlan, pkg: Located, compileMode: CompileMode): Promise<Layout> {
    const { session, sources } = this.context.project
    const key = `${keyOf(pkg)} ${compileMode.onHost}`
    const known = rootPlan.layouts.get(key)
    if (known) return known
    // A workspace's script cannot prepare the packages that it is itself built from.
    const shared = scriptOf(session.observer, pkg)?.source
    const needed = [...rootPlan.trail.keys()].some((it) => it.startsWith(`${shared}\0`)) && !shared?.startsWith(pkg.dir)
    const run = needed ? undefined : await this.scriptRun(rootPlan, pkg, compileMode)
    const output = run && (await this.context.runScript(run.unit, pkg))
    const inferring = !output || output.requests.some(({ name }) => name === 'build-default')
    const main = [
      ...(inferring ? mainCrates(session.observer, pkg) : []),
      ...(output ? this.requested(pkg, output) : []),
    ]
    const all = once(() => [...main, ...(inferring ? testCrates(session.observer, sources, pkg, main) : [])])
    const layout = { main, all, script: run?.unit, cfgs: output?.cfgs ?? [], relative: run?.relative ?? false }
    rootPlan.layouts.set(key, layout)
    return layout
  }

  private requested(pkg: Located, { requests }: ScriptOutput): Crate[] {
    const { session } = this.context.project
    return requests.flatMap(({ name: request, value }): Crate[] => {
      if (request !== 'build-lib' && request !== 'build-exe') return []
      const [, name = '', path = value] = (request === 'build-exe' && /^([^=]*)=(.*)$/s.exec(value)) || []
      const source = resolve(pkg.dir, path)
      const problem = !session.observer.isFile(source)
        ? `\`${displayPath(session, source)}\`, which does not exist`
        : request === 'build-exe' &&
          (!isConfined(name) || name.includes('/')) &&
          `a program called \`${name}\`, which is no file name`
      if (problem) throw new TpkgError('script-failed', `the script of \`${pkg.id}\` asks to build ${problem}`)
      return [
        request === 'build-lib' ? { kind: 'lib', name: plainCrateName(pkg.id), source } : { kind: 'bin', name, source },
      ]
    })
  }

  private async follow(rootPlan: RootPlan, pkg: Located, crate: Crate, asked: CompileMode): Promise<Node> {
    const { sources } = this.context.project
    const info = await this.info(rootPlan, pkg)
    const macro = crate.kind === 'lib' && sources.crate(crate.source).crateTypes.includes('proc-macro')
    const compileMode = macro ? { ...asked, onHost: true, unwind: true } : asked
    const where = `${crate.source}\0${keyOf(pkg)}`
    const key = [where, crate.name, compileMode.mode, compileMode.onHost, compileMode.unwind].join(' ')
    const known = this.commonNodes.get(key) ?? rootPlan.nodes.get(key)
    if (known) return known
    const step = `${where} ${compileMode.mode.includes('test')}`
    if (rootPlan.trail.has(step)) throw cycle(rootPlan, step)
    rootPlan.trail.set(step, { id: pkg.id })

    const layout = crate.kind === 'script' ? undefined : await this.layout(rootPlan, pkg, compileMode)
    const platform = this.units.platform(compileMode)
    const cfgs = new Set([
      ...platform.cfgs,
      ...[...this.units.cfgsFor(pkg), ...(layout?.cfgs ?? [])].flatMap((it) => cfgOption(it) ?? []),
    ])
    if (compileMode.mode.includes('test')) cfgs.add('test')
    if (!this.units.profile(info, compileMode).debugAssertions) cfgs.delete('debug_assertions')
    const scan = sources.crate(crate.source, cfgs)
    const library = layout?.main.find(({ kind }) => kind === 'lib')
    const taken = crate.kind === 'script' ? ['tpkg', 'rustpkg'] : library ? [library.name] : []
    const shared = library && library.source !== crate.source ? sources.crate(library.source, cfgs).imports : []
    const imports = await new ImportResolver(this.context.project, rootPlan.lock, pkg, platform.triple).resolve(
      scan,
      shared,
      taken,
    )

    const relative = !!layout?.relative || (pkg.workspace === undefined && !isFetched(pkg))
    const node: Node = {
      ...compileMode,
      pkg,
      info,
      crate,
      scan,
      script: layout?.script,
      missing: imports.missing,
      links: [],
      relative,
    }
    if (crate.kind === 'script') node.links.push(...taken.map((name) => ({ name, unit: this.units.runtime() })))
    else if (
      library &&
      (compileMode.mode === 'doctest' || (library.source !== crate.source && scan.names.has(library.name)))
    ) {
      imports.found.unshift({ type: 'plain', pkg, name: library.name, place: '', locked: false })
    }
    for (const found of imports.found) {
      rootPlan.trail.set(step, { id: pkg.id, place: found.place })
      const link = await this.link(rootPlan, node, found)
      node.links.push(link)
      node.relative ||= found.locked || ('node' in link && link.node.relative)
    }
    rootPlan.trail.delete(step)
    ;(node.relative ? rootPlan.nodes : this.commonNodes).set(key, node)
    rootPlan.pending.push(node)
    return node
  }

  private async link(rootPlan: RootPlan, importer: CompileMode, found: Import): Promise<Node['links'][number]> {
    const { name, place } = found
    const { onHost, unwind } = importer
    const mode = importer.mode.startsWith('check') ? 'check' : 'build'
    if (found.type === 'installed') return { name, unit: this.units.installed(found.installed, importer, place) }
    if (found.type === 'cargo')
      return { name, use: { request: { ...found.request, forHost: onHost }, located: found.pkg, mode, unwind, place } }
    const library = (await this.layout(rootPlan, found.pkg, importer)).main.find(({ kind }) => kind === 'lib')
    const crateTypes = library ? this.context.project.sources.crate(library.source).crateTypes : []
    if (!library || (crateTypes.length > 0 && !isImportable(crateTypes))) throw noLibrary(found.pkg.id, place)
    return {
      name,
      node: await this.follow(
        rootPlan,
        found.pkg,
        library,
        crateTypes.includes('proc-macro') ? FOR_SCRIPTS : { mode, onHost, unwind },
      ),
    }
  }

  private async makeUnits(rootPlan: RootPlan): Promise<void> {
    const uses = rootPlan.pending.flatMap(({ links }) => links.flatMap((link) => ('use' in link ? [link.use] : [])))
    const cargoUnits =
      uses.length > 0 ? await planCargoImports(this.context, rootPlan.root, await rootPlan.lock(), uses) : undefined
    const unitOf = (node: Node): CompileUnit => {
      const deps = new Map<string, Dependency>()
      for (const link of node.links) {
        const unit =
          'node' in link
            ? (link.node.unit ?? unitOf(link.node))
            : 'unit' in link
              ? link.unit
              : cargoUnits?.get(link.use)
        const name = link.name ?? (unit?.type === 'compile' ? unit.crateName : '')
        const other = deps.get(name)?.unit
        if (other && other !== unit) throw nameClash(node, name, other, unit)
        if (unit) deps.set(name, { name, unit })
      }
      return (node.unit = this.units.crate(node, [...deps.values()]))
    }
    for (const node of rootPlan.pending.splice(0)) node.unit ??= unitOf(node)
  }
}

function cycle({ trail }: RootPlan, step: string): TpkgError {
  const steps = [...trail.values()].slice([...trail.keys()].indexOf(step))
  const ids = [...steps.map(({ id }) => id), steps[0]?.id]
  return new TpkgError('import-cycle', `import cycle: ${ids.join(' -> ')}`, {
    details: steps.flatMap(({ id, place }, i) => (place ? [`\`${id}\` imports \`${ids[i + 1]}\` at ${place}`] : [])),
    hint: 'move what they share into a package of its own',
  })
}

function nameClash({ pkg }: Node, name: string, ...units: (Unit | undefined)[]): TpkgError {
  const both = units.map((unit) => `\`${unit?.pkg.id}\` ${unit?.pkg.version}`).join(' and ')
  return new TpkgError('ambiguous-package', `\`${pkg.id}\` imports both ${both} as \`${name}\``, {
    hint: 'rename one, as in `// tpkg: other = ID`',
  })
}
