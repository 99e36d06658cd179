/** The front end for plain packages: follows imports from each root, and makes units from the bottom up. */
import { TpkgError } from '../../base/errors'
import { once, remembered } from '../../base/memo'
import { isImportable } from '../../cargo/model'
import { scriptOf, type Crate } from '../../packages/crates'
import { isFetched, keyOf, type Located } from '../../packages/located'
import type { Lock, Pins } from '../../packages/lock'
import { cfgOption } from '../../toolchain/cfg'
import type { CompileUnit, Dependency, PackageInfo, ScriptUnit, Unit } from '../../unit/unit'
import { planCargoImports, type CargoUse } from '../cargo/imported'
import type { PlanContext } from '../context'
import { sourceLocationOf, type Target } from '../identity'
import { profilesFor } from '../project'
import { contentsOf, startsPrograms, warnOfBuildScript, type Contents } from './contents'
import { cycle, nameClash, type Trail } from './errors'
import { ImportResolver, noLibrary, type Import } from './imports'
import { openLock } from './root-lock'
import { selectCrates } from './selection'
import { FOR_SCRIPTS, PlainUnits, type CompileMode, type PlainCrate } from './units'
import { completeLock, mayImportMore } from './whole-lock'

/** A crate whose imports have been followed. */
interface Node extends PlainCrate {
  links: ({ name: string | undefined } & ({ node: Node } | { unit: Unit } | { use: CargoUse }))[]
  /** The programs that must be built before it runs. */
  needs: Node[]
  /** Whether the node or a dependency varies with the root's lock or location, so that other roots cannot share it. */
  relative: boolean
  unit?: CompileUnit
}

/** A package's crates, as inferred or as its script chose. */
interface Layout extends Contents {
  script?: ScriptUnit
  cfgs: string[]
  relative: boolean
}

/** What is planned below one root, with one lock and one resolution of Cargo packages. */
interface RootPlan {
  root: Located
  lock: () => Promise<Lock>
  /** Whether anything has asked for the lock yet. */
  hasLock: () => boolean
  nodes: Map<string, Node>
  layouts: Map<string, Layout>
  /** The nodes that have no unit yet, dependencies first. */
  pending: Node[]
  trail: Trail
}

export class PlainPlanner {
  /** Each root's lock, as it was and as it is. */
  readonly locks: { root: Located; before: Pins; after: Pins }[] = []
  /** Every crate that the roots had to choose from. */
  readonly offered: Crate[] = []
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
      const crates = layout.all()
      this.offered.push(...crates)
      if (!isFetched(root)) warnOfBuildScript(project, root, crates)
      const nodes: Node[] = []
      for (const { crate, mode } of selectCrates(crates, intent, project.options, project.sources)) {
        nodes.push(await this.follow(rootPlan, root, crate, { mode, onHost: false, unwind: mode.includes('test') }))
      }
      await this.makeUnits(rootPlan)
      if (
        rootPlan.hasLock() ||
        mayImportMore(
          project,
          crates,
          nodes.map(({ scan }) => scan),
        )
      )
        await completeLock(this.context, root, rootPlan.lock, crates)
      return nodes.flatMap(({ unit, crate }) => (unit ? [{ unit, root, preferred: !crate.asInCargo }] : []))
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
    let opened: Lock | undefined
    const lock = once(async () => (opened = await openLock(project, root, { keep: keepPin })))
    if (keepPin) await lock()
    const result = await body({
      root,
      lock,
      hasLock: () => opened !== undefined,
      nodes: new Map(),
      layouts: new Map(),
      pending: [],
      trail: new Map(),
    })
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
    const crate = scriptOf(this.context.project.session.reader, pkg)
    if (!crate) return undefined
    const own: RootPlan = { ...rootPlan, nodes: new Map(), pending: [] }
    const node = await this.follow(own, pkg, crate, FOR_SCRIPTS)
    await this.makeUnits(own)
    return node.unit && { unit: this.units.scriptRun(pkg, node.unit, compileMode), relative: node.relative }
  }

  private async layout(rootPlan: RootPlan, pkg: Located, compileMode: CompileMode): Promise<Layout> {
    const { session } = this.context.project
    const key = `${keyOf(pkg)} ${compileMode.onHost}`
    const known = rootPlan.layouts.get(key)
    if (known) return known
    // A workspace's script cannot prepare the packages that it is itself built from.
    const shared = scriptOf(session.reader, pkg)?.source
    const needed = [...rootPlan.trail.keys()].some((it) => it.startsWith(`${shared}\0`)) && !shared?.startsWith(pkg.dir)
    const run = needed ? undefined : await this.scriptRun(rootPlan, pkg, compileMode)
    const output = run && (await this.context.runScript(run.unit, pkg))
    const contents = contentsOf(this.context.project, pkg, output)
    const layout = { ...contents, script: run?.unit, cfgs: output?.cfgs ?? [], relative: run?.relative ?? false }
    rootPlan.layouts.set(key, layout)
    return layout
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
    if (rootPlan.trail.has(step)) throw cycle(rootPlan.trail, step)
    rootPlan.trail.set(step, { id: pkg.id })

    const layout = crate.kind === 'script' ? undefined : await this.layout(rootPlan, pkg, compileMode)
    const platform = this.units.platform(compileMode)
    const cfgs = new Set([
      ...platform.cfgs,
      ...[...this.units.cfgsFor(pkg), ...(layout?.cfgs ?? [])].flatMap((it) => cfgOption(it) ?? []),
    ])
    if (compileMode.mode.includes('test')) cfgs.add('test')
    if (!this.units.profile(info, compileMode).debugAssertions) cfgs.delete('debug_assertions')
    const own = sources.crate(crate.source, cfgs)
    const scan = compileMode.mode === 'doctest' ? sources.withDocTests(own) : own
    if (scan.skipsImports && !pkg.file) await rootPlan.lock()
    const library = layout?.main.find(({ kind }) => kind === 'lib')
    const taken = crate.kind === 'script' ? ['tpkg', 'rustpkg'] : library ? [library.name] : []
    const [first] = layout?.main ?? []
    const lead =
      first && first.source !== crate.source
        ? sources.crate(first.source, crate.kind === 'example' ? new Set([...cfgs, 'test']) : cfgs)
        : undefined
    const shared = library && lead ? lead.imports : []
    const imports = await new ImportResolver(this.context.project, rootPlan.lock, pkg, platform.triple).resolve(
      scan,
      shared,
      taken,
    )

    const relative = !!layout?.relative || scan.skipsImports || (pkg.workspace === undefined && !isFetched(pkg))
    const node: Node = {
      ...compileMode,
      pkg,
      info,
      crate,
      scan,
      edition: scan.edition ?? lead?.edition ?? '2024',
      about: (lead ?? scan).about,
      programs: [],
      script: layout?.script,
      missing: imports.missing,
      links: [],
      needs: [],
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
      const link = await (found.guess ? this.linkIfPossible(rootPlan, node, found) : this.link(rootPlan, node, found))
      if (!link) continue
      node.links.push(link)
      node.relative ||= found.locked || ('node' in link && link.node.relative)
    }
    for (const program of startsPrograms(node) ? (layout?.all() ?? []).filter(({ kind }) => kind === 'bin') : []) {
      const mode = compileMode.mode === 'test' ? 'build' : undefined
      const built = mode && (await this.follow(rootPlan, pkg, program, { mode, onHost: false, unwind: false }))
      node.programs.push(program.name)
      if (built) node.needs.push(built)
      node.relative ||= built?.relative ?? false
    }
    rootPlan.trail.delete(step)
    ;(node.relative ? rootPlan.nodes : this.commonNodes).set(key, node)
    rootPlan.pending.push(node)
    return node
  }

  /** Links a name that may not be an import. On failure it is left out, and the error is shown only if rustc misses it too. */
  private async linkIfPossible(
    rootPlan: RootPlan,
    node: Node,
    found: Import,
  ): Promise<Node['links'][number] | undefined> {
    const steps = new Set(rootPlan.trail.keys())
    try {
      return await this.link(rootPlan, node, found)
    } catch (error) {
      if (!(error instanceof TpkgError) || !['import-cycle', 'import-not-found', 'invalid-source'].includes(error.code))
        throw error
      for (const step of rootPlan.trail.keys()) if (!steps.has(step)) rootPlan.trail.delete(step)
      node.missing?.set(found.name ?? '', () => error)
      return undefined
    }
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
        if (other && other !== unit) throw nameClash(node.pkg, name, other, unit)
        if (unit) deps.set(name, { name, unit })
      }
      return (node.unit = this.units.crate(node, [
        ...deps.values(),
        ...node.needs.map((it) => ({ unit: it.unit ?? unitOf(it) })),
      ]))
    }
    for (const node of rootPlan.pending.splice(0)) node.unit ??= unitOf(node)
  }
}
