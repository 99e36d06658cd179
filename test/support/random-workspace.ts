// Makes random Cargo workspaces, with the registry that they need, and random command lines for them.
import { stringify } from 'smol-toml'
import { seeded, TRIPLE, type Files } from './sandbox'

interface Package {
  name: string
  version: string
  /** Its directory in the sandbox. A registry crate has none. */
  dir?: string
  hasLibrary: boolean
  /** The names that others can turn on. */
  features: string[]
  dependencies: Dependency[]
  /** The flags that select one of its targets. */
  targetFlags: string[]
  manifest: any
  files: Files
}

interface Dependency {
  alias: string
  to: Package
  section: string
  optional: boolean
}

const PLATFORMS = ['cfg(unix)', 'cfg(windows)', 'cfg(windows)', TRIPLE, 'cfg(flag)', 'cfg(not(flag))']

export class RandomWorkspace {
  readonly crates: Package[] = []
  readonly members: Package[] = []
  /** The files of the workspace and of the path packages beside it. */
  readonly files: Files = {}
  private readonly random: ReturnType<typeof seeded>
  private readonly shared = {}

  constructor(
    seed: number,
    private readonly dir: string,
  ) {
    this.random = seeded(seed)
    const { below, pick } = this.random
    // Each package depends on earlier ones only, apart from dev-dependencies.
    for (const name of ['ra', 'rb', 'r-c', 'rd', 're', 'rf'].slice(0, 4 + below(3))) {
      const earlier = [...this.crates]
      for (const version of this.chance(0.3) ? ['1.0.0', '2.0.0'] : ['1.0.0'])
        this.crates.push(this.package(name, version, undefined, earlier))
    }
    const outside = this.some(0.3, () => this.package('outside', '0.1.0', `${dir}/outside`, this.crates))
    const isVirtual = this.chance(0.4)
    for (let count = 1 + below(3); count > 0; count--) {
      const at = count === 1 && !isVirtual ? `${dir}/top` : `${dir}/top/m${count}`
      const earlier = [...this.crates, ...outside, ...this.members, ...this.members]
      this.members.push(this.package(`m${count}`, '0.1.0', at, earlier))
    }
    for (const pkg of this.members) if (this.chance(0.2)) this.depend(pkg, pick(this.members), 'dev-dependencies')

    const names = this.members.filter((it) => it.dir !== `${dir}/top`).map(({ name }) => name)
    const root = isVirtual ? {} : this.members.at(-1)!.manifest
    root.workspace = {
      members: names,
      dependencies: this.shared,
      ...this.maybe(0.6, { resolver: pick(['1', '2', '3']) }),
      ...this.maybe(names.length > 0 ? 0.2 : 0, { 'default-members': [pick(names)] }),
    }
    root.profile = this.profiles()
    this.files[`${dir}/top/Cargo.toml`] = stringify(root)
    for (const pkg of [...outside, ...this.members])
      for (const [name, text] of Object.entries(this.filesOf(pkg))) this.files[`${pkg.dir}/${name}`] = text
  }

  filesOf = (pkg: Package): Files => ({ ...pkg.files, 'Cargo.toml': stringify(pkg.manifest) })

  /** Most lines are ones that Cargo takes. */
  commandLine() {
    const { pick, below } = this.random
    const programs = this.members.filter(({ manifest }) => manifest.bin)
    const intent = pick([
      'build',
      'build',
      'build',
      'check',
      'test',
      'test',
      'bench',
      programs[0] ? 'install' : 'check',
    ])
    const here = intent === 'install' ? pick(programs) : this.chance(0.3) ? pick(this.members) : undefined
    const flags: string[] = []
    let meant = here ? [here] : this.members.slice(-1)
    if (intent === 'install') flags.push('--bins', `--package=${here!.name}`)
    else if (this.chance(0.25)) {
      meant = this.members
      flags.push('--workspace', ...this.some(meant.length > 1 ? 0.3 : 0, () => `--exclude=${pick(meant).name}`))
    } else if (this.chance(0.5)) {
      meant = [pick(this.members), ...this.some(0.3, () => pick(this.members))]
      const crates = this.some(0.15, () => pick(this.crates))
      const specs = [...(crates.length > 0 && this.chance(0.6) ? [] : meant), ...crates]
      flags.push(...specs.map(({ name, version, dir }) => `--package=${name}${dir ? '' : `@${version}`}`))
    }
    const features = Array.from({ length: below(3) }, () => this.featureFlag(pick(meant))).flat()
    if (features.length > 0) flags.push(`--features=${features.join(pick([',', ' ']))}`)
    flags.push(...this.some(0.15, () => '--all-features'), ...this.some(0.25, () => '--no-default-features'))
    const kinds = ['--lib', '--bins', '--tests', '--examples', '--benches', '--all-targets', ...pick(meant).targetFlags]
    if (intent !== 'install') flags.push(...this.some(0.4, () => pick(kinds)))
    if (intent !== 'install' && intent !== 'bench')
      flags.push(...this.some(0.3, () => pick(['--release', '--profile=custom'])))
    flags.push(...this.some(0.25, () => `--target=${TRIPLE}`))
    return { intent, flags, cwd: here?.dir ?? `${this.dir}/top`, env: this.maybe(0.15, { RUSTFLAGS: '--cfg flag' }) }
  }

  private featureFlag(pkg: Package) {
    const { pick } = this.random
    if (this.chance(0.06)) return pick(['nope', 'dep:ra', 'ra/nope', 'ra/a/b', 'rb', 'rb/a', 'm1/a'])
    const offering = pkg.dependencies.filter(({ to }) => to.features.length > 0)
    if (offering.length > 0 && this.chance(0.65)) {
      const { alias, to } = pick(offering)
      return `${alias}${pick(['', '', '?'])}/${pick(to.features)}`
    }
    return pkg.features.length > 0 ? `${pick(['', '', `${pkg.name}/`])}${pick(pkg.features)}` : []
  }

  private package(name: string, version: string, dir: string | undefined, earlier: Package[]) {
    const { pick, below } = this.random
    const hasLibrary = this.chance(dir ? 0.85 : 0.95)
    const manifest: any = { package: { name, version, edition: pick(['2018', '2021', '2024']) } }
    const pkg: Package = {
      name,
      version,
      dir,
      hasLibrary,
      manifest,
      features: [],
      dependencies: [],
      targetFlags: [],
      files: {},
    }
    if (hasLibrary) {
      pkg.files['src/lib.rs'] = ''
      manifest.lib = {
        ...this.maybe(0.2, { 'proc-macro': true }),
        ...this.maybe(0.15, { name: `lib${name.at(-1)}${version[0]}` }),
      }
    }
    if (this.chance(0.4)) {
      pkg.files['build.rs'] = ''
      if (this.chance(0.3)) manifest.package.links = `${name}${version[0]}`
    }
    for (let count = earlier.length > 0 ? (dir ? 2 : 1) + below(dir ? 4 : 3) : 0; count > 0; count--)
      this.depend(
        pkg,
        pick(earlier),
        pick(['dependencies', 'dependencies', 'dependencies', 'build-dependencies', 'dev-dependencies']),
      )
    this.addFeatures(pkg)
    if (!hasLibrary || (dir && this.chance(0.7))) this.addTarget(pkg, 'bin')
    for (const kind of dir ? ['test', 'example', 'bench'] : []) if (this.chance(0.35)) this.addTarget(pkg, kind)
    return pkg
  }

  private depend(pkg: Package, to: Package, section: string) {
    const { pick } = this.random
    // Cargo wants one name for a package, and one package for a name.
    const isTaken = pkg.dependencies.some(({ alias }) => alias === to.name)
    const alias =
      pkg.dependencies.find((it) => it.to === to)?.alias ??
      (isTaken || this.chance(0.2) ? `as-${to.name}${to.version[0]}` : to.name)
    const optional = section !== 'dev-dependencies' && this.chance(0.45)
    const parent = this.chance(0.25) ? ((pkg.manifest.target ??= {})[pick(PLATFORMS)] ??= {}) : pkg.manifest
    if (parent[section]?.[alias]) return
    const source = {
      ...(to.dir ? { path: to.dir } : { version: to.version[0] }),
      ...(alias === to.name ? {} : { package: to.name }),
    }
    const inherits = pkg.dir?.includes('/top') && !(alias in this.shared) && this.chance(0.15)
    if (inherits) this.shared[alias] = { ...source, ...this.maybe(0.4, { 'default-features': false }) }
    ;(parent[section] ??= {})[alias] = {
      ...(inherits ? { workspace: true } : source),
      ...this.maybe(inherits ? 0.1 : 0.35, { 'default-features': false }),
      optional,
      features: to.features.filter(() => this.chance(0.15)),
    }
    pkg.dependencies.push({ alias, to, section, optional })
  }

  private addFeatures(pkg: Package) {
    const { pick, below } = this.random
    const optional = [...new Set(pkg.dependencies.filter((it) => it.optional).map(({ alias }) => alias))]
    const hidden = optional.filter(() => this.chance(0.5))
    const implied = optional.filter((alias) => !hidden.includes(alias))
    const features: Record<string, string[]> = {}
    const value = () => {
      const dependency = this.chance(0.6) ? pick(pkg.dependencies) : undefined
      if (!dependency?.to.features.length) return pick([...Object.keys(features), ...implied]) ?? []
      const weak = optional.includes(dependency.alias) && this.chance(0.5) ? '?' : ''
      return `${dependency.alias}${weak}/${pick(dependency.to.features)}`
    }
    const named = ['a', 'b', 'c'].slice(0, 1 + below(3))
    for (const name of [...named, ...this.some(0.6, () => 'default')])
      features[name] = Array.from({ length: below(3) }, value).flat()
    for (const alias of hidden) features[pick(named)].push(`dep:${alias}`)
    pkg.manifest.features = features
    pkg.features = [...Object.keys(features), ...implied]
  }

  private addTarget(pkg: Package, kind: string) {
    const { pick } = this.random
    const name = `${pkg.name}-${kind}`
    const required = this.some(0.35, () => {
      const dependency = this.chance(0.5) ? pick(pkg.dependencies) : undefined
      return dependency ? `${dependency.alias}/${pick(dependency.to.features)}` : pick(pkg.features)
    })
    const settings = { ...this.maybe(0.15, { harness: false }), ...this.maybe(0.15, { test: kind === 'example' }) }
    pkg.manifest[kind] = [{ name, path: `${kind}.rs`, 'required-features': required, ...settings }]
    pkg.files[`${kind}.rs`] = ''
    pkg.targetFlags.push(`--${kind}=${name}`)
  }

  private profiles() {
    const { pick } = this.random
    const settings = () => ({
      ...this.maybe(0.3, { 'opt-level': pick<unknown>([0, 1, 3, 's']) }),
      ...this.maybe(0.3, { debug: pick<unknown>([false, 1, true, 'line-tables-only']) }),
      ...this.maybe(0.15, { 'debug-assertions': this.chance(0.5) }),
      ...this.maybe(0.15, { 'overflow-checks': this.chance(0.5) }),
      ...this.maybe(0.15, { 'codegen-units': pick([1, 7]) }),
      ...this.maybe(0.1, { strip: pick<unknown>([true, false, 'debuginfo']) }),
    })
    const profile = () => ({
      ...settings(),
      ...this.maybe(0.25, { panic: 'abort' }),
      ...this.maybe(0.25, { 'build-override': settings() }),
      package: {
        ...this.maybe(0.25, { '*': settings() }),
        ...this.maybe(0.25, { [pick(this.members).name]: settings() }),
      },
    })
    return {
      ...this.maybe(0.5, { dev: profile() }),
      ...this.maybe(0.5, { release: profile() }),
      ...this.maybe(0.15, { test: settings() }),
      custom: { inherits: pick(['dev', 'release']), ...profile() },
    }
  }

  private chance = (odds: number) => this.random.next() < odds
  private maybe = (odds: number, table: object) => (this.chance(odds) ? table : {})
  private some = <T>(odds: number, make: () => T) => (this.chance(odds) ? [make()] : [])
}
