/** The flags that keep absolute paths out of what rustc writes, so that a result serves any checkout. */
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import { isWithin } from '../../files/paths'
import { entriesOf } from '../../files/status'
import { relative } from '../../os/path'
import { isProgram, type CompileUnit, type ScriptUnit, type Unit } from '../../unit/unit'
import type { BuildContext } from '../artifacts'
import type { Prepared } from '../rustc/prepared'
import type { Mapping } from './mappings'
import { placeholderOf } from './placeholder'

/** What compiled code calls a script's output directory. */
export function outDirLabel({ sourceLinks }: BuildContext, { pkg, id }: ScriptUnit): string {
  return `${sourceLinks.compiledAs}/${pkg.id.replaceAll('/', '-')}-out-${id}`
}

/** `anchor` is where rustc runs: the package's anchor, or its mirror. */
export function remapArguments(prepared: Prepared, anchor: string): string[] {
  const { build, unit, dependencyOutputs, keepsFullPaths } = prepared
  const outDir = dependencyOutputs.own?.script?.outDir
  const mappings: Mapping[] = keepsFullPaths
    ? anchor === unit.pkg.anchor
      ? []
      : [[anchor, unit.pkg.anchor]]
    : [
        ...dependencyMappings(unit),
        ...ownMappings(unit, unique([unit.pkg.anchor, anchor])),
        ...(unit.script && outDir ? [[outDir, outDirLabel(build, unit.script)] as Mapping] : []),
      ]
  return mappings.map(([from, to]) => `--remap-path-prefix=${from}=${to}`)
}

/** rustc reads these backwards, to find a dependency's source when a diagnostic quotes it. */
function dependencyMappings(unit: CompileUnit): Mapping[] {
  if (!unit.pkg.local) return []
  const packages = dependenciesFirst<Unit>([unit], (it) => it.deps.map((dep) => dep.unit)).map(({ pkg }) => pkg)
  const others = packages.filter(({ label, anchor }) => label !== '.' && anchor !== unit.pkg.anchor)
  return [...new Map(others.map(({ anchor, label }) => [anchor, label]))]
}

/** Names the anchor itself by a placeholder, which only debug info holds, and the files below it by the package's label. */
function ownMappings(unit: CompileUnit, anchors: string[]): Mapping[] {
  const { pkg, platform } = unit
  // A script runs in its package's directory, and may open a file by the name that `file!()` gives.
  const label = unit.kind === 'script' && pkg.dir === pkg.anchor ? '.' : pkg.label
  // In a `.pdb` the directory is joined to each file's name, and could not be filled in.
  if (platform.triple.endsWith('-msvc')) return anchors.map((dir) => [dir, label])
  const tops = topsOfSources(unit)
  return [
    // A library's metadata would otherwise have its relative names joined to the placeholder.
    ...(pkg.label === '.' && !isProgram(unit) ? tops.map((top): Mapping => [top, top]) : []),
    ...anchors.flatMap((dir): Mapping[] => [
      [dir, placeholderOf(pkg)],
      ...tops.map((top): Mapping => [`${dir}/${top}`, label === '.' ? top : `${label}/${top}`]),
    ]),
  ]
}

/** The entries of the anchor in which the crate's sources may lie. A source elsewhere gets a long name that still opens. */
function topsOfSources({ pkg, source }: CompileUnit): string[] {
  const topOf = (path: string): string => relative(pkg.anchor, path).split('/')[0] ?? ''
  const own = isWithin(source, pkg.anchor) ? [topOf(source)] : []
  if (pkg.dir !== pkg.anchor) return unique([topOf(pkg.dir), ...own])
  // rustc drops its incremental state when these flags change, so what builds create is left out.
  const entries = (pkg.single ? [] : entriesOf(pkg.anchor)).filter(
    ({ name, type }) => (type !== 'file' || name.endsWith('.rs')) && !/^(\.|target$)|=/.test(name),
  )
  return unique([...entries.map(({ name }) => name), ...own]).filter((top) => !top.includes('='))
}
