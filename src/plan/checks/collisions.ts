/** Finds the targets whose files have the same path in Cargo's layout, where one writes over the other. */
import { unique } from '../../base/text'
import type { Node } from '../../cargo/graph'
import { crateNameOf, kindOfTarget } from '../../cargo/model'
import { displayPath } from '../../files/paths'
import { join } from '../../os/path'
import { isApple } from '../../toolchain/platform'
import type { PlanContext } from '../context'
import type { Planned } from './planned'
import { cargoCollision, cargoTitle, type Warning, type Writer } from './wording'

export function collisionWarnings({ project }: PlanContext, { unitGraph }: Planned): Warning[] {
  const { session, targetDir } = project
  const roots = new Set(unitGraph.roots)
  const owners = new Map<string, Node>()
  return unitGraph.order.flatMap((node) => {
    const clashes = new Map<Node, string>()
    for (const file of plainFilesOf(node, roots.has(node))) {
      const key = `${node.platform.target ?? ''} ${file}`
      const other = owners.get(key)
      if (other && !clashes.has(other)) clashes.set(other, file)
      owners.set(key, node)
    }
    return [...clashes].map(([other, file]) => {
      const path = join(targetDir?.profileDir(node.platform) ?? join('target', '<profile>'), file)
      const place = targetDir ? `at ${displayPath(session, path)}` : `under Cargo, at ${path}`
      return {
        own: `output filename collision ${place}\n  ${describe(other)} and ${describe(node)} both write it; rename one, or build them apart`,
        cargo: cargoCollision(path, writerOf(other), writerOf(node)),
      }
    })
  })
}

function writerOf({ pkg, target }: Node): Writer {
  return { kind: kindOfTarget(target), name: target.name, title: cargoTitle(pkg) }
}

function describe({ pkg, target }: Node): string {
  return `${kindOfTarget(target)} \`${target.name}\` of ${pkg.name} v${pkg.version}`
}

/** The files of a node that have no hash in their names, relative to the profile's directory. */
function plainFilesOf(node: Node, isRoot: boolean): string[] {
  const { pkg, target, mode } = node
  const kind = kindOfTarget(target)
  if (mode !== 'build' || kind === 'custom-build') return []
  const files = target.crate_types.flatMap((type) => {
    const name = fileName(node, type)
    if (kind === 'example') return join('examples', name)
    const isShown = isRoot || type === 'bin' || type === 'dylib'
    const isLoadedByName = pkg.source === null && (type === 'cdylib' || type === 'dylib')
    return [...(isLoadedByName ? [join('deps', name)] : []), ...(isShown ? [name] : [])]
  })
  return unique(files)
}

function fileName({ target, platform }: Node, type: string): string {
  const crate = crateNameOf(target.name)
  const [isWindows, isWasm] = [platform.cfgs.has('windows'), platform.triple.startsWith('wasm')]
  if (type === 'bin') return target.name + (isWindows ? '.exe' : isWasm ? '.wasm' : '')
  if (type === 'lib' || type === 'rlib') return `lib${crate}.rlib`
  if (type === 'staticlib') return platform.triple.endsWith('-msvc') ? `${crate}.lib` : `lib${crate}.a`
  if (isWindows || isWasm) return `${crate}.${isWasm ? 'wasm' : 'dll'}`
  return `lib${crate}.${isApple(platform) ? 'dylib' : 'so'}`
}
