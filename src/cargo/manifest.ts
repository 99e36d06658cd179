/** What `cargo metadata` leaves out of a manifest: lints, harnesses, the resolver. */
import { compareText } from '../base/text'
import { tableAt, tablesIn, textOf, type Table } from '../inputs/toml'
import { kindOfTarget, type CargoTarget } from './model'

export function resolverOf(root: Table): number {
  const stated = textOf(tableAt(root, 'workspace').resolver ?? tableAt(root, 'package').resolver)
  const { edition } = tableAt(root, 'package')
  const year = Number(tableAt(edition).workspace ? tableAt(root, 'workspace', 'package').edition : edition)
  return stated ? Number(stated) : year >= 2024 ? 3 : year >= 2021 ? 2 : 1
}

export function targetSettings(manifest: Table, target: CargoTarget): { bench: boolean; harness: boolean } {
  const kind = kindOfTarget(target)
  const own =
    kind === 'lib' ? tableAt(manifest, 'lib') : tablesIn(manifest[kind]).find(({ name }) => name === target.name)
  return { bench: Boolean(own?.bench ?? ['lib', 'bin', 'bench'].includes(kind)), harness: own?.harness !== false }
}

export function lintFlags(manifest: Table, root: Table): string[] {
  const tools = tableAt(manifest, 'lints').workspace ? tableAt(root, 'workspace', 'lints') : tableAt(manifest, 'lints')
  const lints = Object.keys(tools)
    .filter((tool) => tool !== 'cargo')
    .flatMap((tool) =>
      Object.entries(tableAt(tools, tool)).map(([name, setting]) => {
        const { level = setting, priority = 0 } = tableAt(setting)
        return {
          name,
          priority: Number(priority),
          flag: `--${String(level)}=${tool === 'rust' ? '' : `${tool}::`}${name}`,
        }
      }),
    )
  lints.sort((a, b) => a.priority - b.priority || compareText(b.name, a.name))
  const checked = tableAt(tools, 'rust', 'unexpected_cfgs')['check-cfg']
  return [
    ...lints.map(({ flag }) => flag),
    ...(Array.isArray(checked) ? checked : []).map((cfg) => `--check-cfg=${cfg}`),
  ]
}
