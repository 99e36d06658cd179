/** Decides what depends on the graph as a whole: which nodes are the same unit, debug info, stripping and LTO. */
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import type { Node } from './graph'
import { isProcMacro, kindOfTarget } from './model'
import type { Platforms } from './platforms'
import { profileFlags, type Profile } from './profiles'

/** `object`, `bitcode` and `both` say what a library holds; `off`, `run` and `run=KIND` what a link does. */
type Lto = string

export interface UnitGraph {
  roots: Node[]
  /** Every node, after its dependencies. */
  order: Node[]
  ltoFlags: (node: Node) => string[]
}

/** Libraries that are `imported` from outside the graph keep their object code under LTO, since their links are not in it. */
export function finishGraph(drafts: Node[], { host, target }: Platforms, imported = false): UnitGraph {
  const all = dependenciesFirst(drafts, (node) => node.deps.map((dep) => dep.node))
  const described = new Map<Profile, string>()
  const describe = ({ pkg, target, mode, features, platform }: Node, profile: Profile): string => {
    const settings = remembered(described, profile, () =>
      [profile.lto, profile.incremental, ...profileFlags(profile)].join(),
    )
    const seen = mode === 'run-custom-build' ? [profile.optLevel, profile.debuginfo, profile.debugAssertions] : settings
    return [pkg.id, target.kind[0], target.name, mode, platform.target, features, seen].join('|')
  }
  // A check counts as the build that it stands for, so that scripts and macros are the same units under both commands.
  const asBuilt = (node: Node): Node => (node.mode === 'check' ? { ...node, mode: 'build' } : node)
  const anyway = new Set(
    all.filter(({ profile }) => !profile.optionalDebuginfo).map((node) => describe(asBuilt(node), node.profile)),
  )

  const final = new Map<Node, Node>()
  const interned = new Map<string, Node>()
  const numbers = new Map<Node, number>()
  const hadDebuginfo = (node: Node): boolean => node.profile.debuginfo !== '0'
  for (const draft of all) {
    const deps = draft.deps.map((dep) => ({ ...dep, node: final.get(dep.node) ?? dep.node }))
    let { profile } = draft
    if (profile.strip === undefined && !hadDebuginfo(draft) && !deps.some(({ node }) => hadDebuginfo(node))) {
      profile = { ...profile, strip: 'debuginfo' }
    }
    if (host === target && profile.optionalDebuginfo && !anyway.has(describe(asBuilt(draft), draft.profile))) {
      profile = { ...profile, debuginfo: '0' }
    }
    const key = `${describe(draft, profile)}|${deps.map(({ node }) => numbers.get(node)).join()}`
    const node = remembered(interned, key, () => ({ ...draft, profile, deps }))
    remembered(numbers, node, () => numbers.size)
    final.set(draft, node)
  }
  const roots = drafts.map((draft) => final.get(draft) ?? draft)
  const order = [...interned.values()]
  const lto = planLto(roots, order, imported ? 'both' : 'bitcode')
  return { roots, order, ltoFlags: (node) => ltoFlags(lto.get(node) ?? 'object') }
}

function planLto(roots: Node[], order: Node[], underLto: Lto): Map<Node, Lto> {
  const planned = new Map<Node, Lto>()
  const offer = (node: Node, parent: Lto): void => {
    const [wanted, before] = [ltoUnder(node, parent), planned.get(node)]
    const strongest =
      [wanted, before].find((it) => it?.startsWith('run')) ?? [wanted, before].find((it) => it === 'off')
    planned.set(node, before === undefined || before === wanted ? wanted : (strongest ?? 'both'))
  }
  for (const root of roots) {
    const { lto } = root.profile
    offer(
      root,
      lto === 'false' || isForHost(root) || (underLto === 'both' && root.onHost)
        ? 'object'
        : lto === 'off'
          ? 'off'
          : underLto,
    )
  }
  for (const node of order.toReversed()) for (const dep of node.deps) offer(dep.node, planned.get(node) ?? 'object')
  return planned
}

function isForHost({ target }: Node): boolean {
  return isProcMacro(target) || kindOfTarget(target) === 'custom-build'
}

function ltoUnder(node: Node, parent: Lto): Lto {
  if (isForHost(node)) return 'object'
  const types = node.mode === 'test' || node.mode === 'doctest' ? ['bin'] : node.target.crate_types
  const canLto = (type: string): boolean => ['bin', 'staticlib', 'cdylib'].includes(type)
  const { lto } = node.profile
  if (types.every(canLto)) return { false: 'object', off: 'off', true: 'run' }[lto] ?? `run=${lto}`
  const needsObject = types.some((type) => canLto(type) || type === 'dylib')
  if (!parent.startsWith('run') && parent !== 'bitcode') return parent
  if (!needsObject) return 'bitcode'
  return types.every((type) => type === 'dylib') ? 'object' : 'both'
}

function ltoFlags(lto: Lto): string[] {
  if (lto.startsWith('run')) return [`-Clto${lto.slice('run'.length)}`]
  if (lto === 'bitcode') return ['-Clinker-plugin-lto']
  return lto === 'both' ? [] : [...(lto === 'off' ? ['-Clto=off'] : []), '-Cembed-bitcode=no']
}
