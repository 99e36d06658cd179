/** Infers the crates of a plain package from its files. */
import { basename, dirname, join, relative } from 'node:path'
import type { Observer } from '../system/observer'
import { shortName } from '../workspace/records'
import { crateFile, SCRIPT_FILE, standsAlone, TEST_CRATE_FILES } from '../workspace/shape'
import { plainCrateName } from './catalog'
import { joinId, type Located } from './located'
import type { Sources } from './modules'

export interface Crate {
  kind: 'lib' | 'bin' | 'test' | 'bench' | 'script'
  /** A library's crate name; otherwise the path of the program below the package's build directory. */
  name: string
  source: string
}

/** Its own `pkg.rs`, or else its workspace's. */
export function scriptOf(observer: Observer, pkg: Located): Crate | undefined {
  if (pkg.file) return undefined
  const shared = pkg.workspace === undefined ? undefined : join(pkg.workspace, SCRIPT_FILE)
  const source = crateFile(observer, pkg.dir, SCRIPT_FILE) ?? (shared && observer.isFile(shared) ? shared : undefined)
  return source === undefined ? undefined : { kind: 'script', name: 'pkg', source }
}

/** The library and the program. */
export function mainCrates(observer: Observer, pkg: Located): Crate[] {
  const name = shortName(pkg.id)
  if (pkg.file) return [{ kind: 'bin', name, source: pkg.file }]
  const [lib, main] = ['lib.rs', 'main.rs'].map((file) => crateFile(observer, pkg.dir, file))
  return [
    ...(lib ? [{ kind: 'lib', name: plainCrateName(pkg.id), source: lib } as const] : []),
    ...(main ? [{ kind: 'bin', name, source: main } as const] : []),
  ]
}

/** Every `test.rs` and `bench.rs` in the package that is not a module of another crate. */
export function testCrates(observer: Observer, sources: Sources, pkg: Located, others: Crate[]): Crate[] {
  const files = pkg.file ? [] : testFiles(observer, pkg.dir, 0)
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

function testFiles(observer: Observer, dir: string, depth: number): string[] {
  return observer.listSources(dir).flatMap(({ name, kind, linked }) => {
    const path = join(dir, name)
    if (kind === 'file') return TEST_CRATE_FILES.includes(name) ? [path] : []
    if (kind !== 'dir' || linked || /^(\.|target$|node_modules$)/.test(name)) return []
    if (observer.listSources(path).length === 0) return []
    return (depth === 0 && name === 'src') || !standsAlone(observer, path) ? testFiles(observer, path, depth + 1) : []
  })
}
