/** Infers the crates of a plain package from its files. */
import { remembered } from '../base/memo'
import type { Reader } from '../inputs/reader'
import { basename, dirname, join, relative } from '../os/path'
import { shortName } from '../workspace/records'
import { crateFile, isVendorDir, SCRIPT_FILE, standsAlone, TEST_CRATE_FILES } from '../workspace/shape'
import { plainCrateName } from './catalog'
import { joinId, type Located } from './located'
import type { CrateScan, Sources } from './modules'

export interface Crate {
  kind: 'lib' | 'bin' | 'test' | 'bench' | 'example' | 'script'
  /** A library's crate name; otherwise the path of the program below the package's build directory. */
  name: string
  source: string
  /** Set if the file is where Cargo would look for a target, so that Cargo's selection rules apply. */
  asInCargo?: boolean
}

/** A package's script: its own `pkg.rs`, or else its workspace's. */
export function scriptOf(reader: Reader, pkg: Located): Crate | undefined {
  if (pkg.file) return undefined
  const shared = pkg.workspace === undefined ? undefined : join(pkg.workspace, SCRIPT_FILE)
  const source = crateFile(reader, pkg.dir, SCRIPT_FILE) ?? (shared && reader.isFile(shared) ? shared : undefined)
  return source === undefined ? undefined : { kind: 'script', name: 'pkg', source }
}

/** The library and the program. */
export function mainCrates(reader: Reader, pkg: Located): Crate[] {
  const name = shortName(pkg.id)
  if (pkg.file) return [{ kind: 'bin', name, source: pkg.file }]
  const [lib, main] = ['lib.rs', 'main.rs'].map((file) => crateFile(reader, pkg.dir, file))
  return [
    ...(lib ? [{ kind: 'lib', name: plainCrateName(pkg.id), source: lib } as const] : []),
    ...(main ? [{ kind: 'bin', name, source: main } as const] : []),
  ]
}

const CARGO_DIRS = { 'src/bin': 'bin', tests: 'test', examples: 'example', benches: 'bench' } as const

/** The files in `src/bin`, `tests`, `examples` and `benches` that are not modules of another crate. */
export function cargoStyleCrates(reader: Reader, sources: Sources, pkg: Located, others: () => Crate[]): Crate[] {
  const listed = new Map<string, string[]>()
  const namesIn = (dir: string): string[] =>
    remembered(listed, dir, () => reader.listSources(dir).map(({ name }) => name))
  const isThere = (dir: string): boolean =>
    dir === pkg.dir || (isThere(dirname(dir)) && namesIn(dirname(dir)).includes(basename(dir)))
  const found = Object.entries(CARGO_DIRS).flatMap(([name, kind]) => {
    const dir = join(pkg.dir, name)
    if (pkg.file || !isThere(dir) || standsAlone(reader, dir)) return []
    const files = reader
      .listSources(dir)
      .filter(
        (it) =>
          it.type === 'file' && /^[^.].*\.rs$/.test(it.name) && !['mod.rs', ...TEST_CRATE_FILES].includes(it.name),
      )
    return files.map((it): Crate => ({
      kind,
      name: it.name.slice(0, -'.rs'.length),
      source: join(dir, it.name),
      asInCargo: true,
    }))
  })
  const modules = new Set(found.length === 0 ? [] : others().flatMap(({ source }) => sources.crate(source).files))
  return found.filter(({ source }) => !modules.has(source))
}

/** All the crates that a package has when no script chooses them. */
export function inferredCrates(reader: Reader, sources: Sources, pkg: Located): Crate[] {
  const main = mainCrates(reader, pkg)
  const named = [...main, ...testCrates(reader, sources, pkg, main)]
  return [...named, ...cargoStyleCrates(reader, sources, pkg, () => named)]
}

/** Every `test.rs` and `bench.rs` in the package that is not a module of another crate. */
export function testCrates(reader: Reader, sources: Sources, pkg: Located, others: Crate[]): Crate[] {
  const files = pkg.file ? [] : testFiles(reader, pkg.dir, 0)
  if (files.length === 0) return []
  const roots = [...others.map(({ source }) => source), ...files]
  const modules = new Set(roots.flatMap((root) => sources.crate(root).files.slice(1)))
  const own = files.filter((file) => !modules.has(file))
  const hasTop = (file: string): boolean => own.includes(join(pkg.dir, basename(file)))
  return own.map((source) => {
    const kind = basename(source) === 'test.rs' ? 'test' : 'bench'
    const dir = relative(pkg.dir, dirname(source))
    return { kind, name: joinId(dir === 'src' && !hasTop(source) ? '' : dir, shortName(pkg.id) + kind), source }
  })
}

function testFiles(reader: Reader, dir: string, depth: number): string[] {
  return reader.listSources(dir).flatMap(({ name, type, linked }) => {
    const path = join(dir, name)
    if (type === 'file') return TEST_CRATE_FILES.includes(name) ? [path] : []
    if (type !== 'dir' || linked || /^(\.|target$|node_modules$)/.test(name)) return []
    if (isVendorDir(reader, dir, name) || reader.listSources(path).length === 0) return []
    return (depth === 0 && name === 'src') || !standsAlone(reader, path) ? testFiles(reader, path, depth + 1) : []
  })
}

/** Whether a test or benchmark is a program of its own, which rustc's harness must leave alone. */
export function hasOwnMain({ kind }: Pick<Crate, 'kind'>, { hasMain, hasTests }: CrateScan): boolean {
  return (kind === 'test' || kind === 'bench') && hasMain && !hasTests
}
