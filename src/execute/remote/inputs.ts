/** Chooses the files that go to the engine with a unit. A wrong choice costs only time: the trace shows it, and the unit runs here. */
import { createReadStream } from 'node:fs'
import { remembered } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { isSystemPath, isWithin } from '../../files/paths'
import { entriesOf, lstatOf, realpathOf, statOf, walk } from '../../files/status'
import { repositoryOf } from '../../inputs/git-repository'
import type { Reader } from '../../inputs/reader'
import { dirname, join, relative } from '../../os/path'
import { DIGEST } from '../../remote/client'
import { InputTree, type InputFile } from '../../remote/input-tree'
import { git } from '../../sources/git-client'
import {
  isMacro,
  isRustLibrary,
  links,
  startsEarly,
  type CompileUnit,
  type PackageInfo,
  type Unit,
} from '../../unit/unit'
import type { Blob } from '../../workcache/store'
import { listTree } from '../../workcache/tree'
import type { BuildContext } from '../artifacts'
import type { Prepared } from '../rustc/prepared'
import { searchDir } from '../script/directives'

/** The libraries of the compiler itself, and those of the standard library without the sanitisers'. */
const COMPILER_LIBRARY = /^lib(rustc_driver-|LLVM|std-)/
const SANITISER = /_rt\.\w+\.a$/
/** C sources and objects, which rustc does not read, and so are not sent. */
const FOR_OTHER_TOOLS = /\.(c|cc|cpp|h|hpp|o)$/
const OTHER_CRATES = ['tests', 'benches']
const LARGEST_DATA = 8 << 20
const MOST_DATA_FILES = 2000
/** Where they are installed, rustc quotes these sources in its messages, and some lints read them. */
const STD_SOURCES = ['core', 'alloc', 'std'].map((name) => `lib/rustlib/src/rust/library/${name}/src`)

/** Builds the input trees, under this machine's paths. Each tree is listed and hashed once in a build. */
export class RemoteInputs {
  private readonly trees = new Map<string, Promise<InputTree>>()

  constructor(
    private readonly build: BuildContext,
    private readonly reader: Reader,
  ) {}

  /** Whether the compiler lies in one directory of its own, as rustup's does. */
  canSendToolchain(): boolean {
    const { rustc, sysroot } = this.build.toolchain
    const hasDriver = entriesOf(join(sysroot, 'lib')).some(({ name }) => name.startsWith('librustc_driver-'))
    return (
      hasDriver &&
      !isSystemPath(join(sysroot, 'lib')) &&
      realpathOf(rustc) === realpathOf(join(sysroot, 'bin', 'rustc'))
    )
  }

  async of({ unit, dependencyOutputs, inherited }: Prepared, tracer: string): Promise<InputTree> {
    const { depsDir, linkedFiles } = this.build
    const tree = new InputTree()
    tree.add('', await this.toolchain(unit))
    tree.add(unit.pkg.anchor)
    tree.add(unit.pkg.dir, await this.package(unit))
    tree.add(depsDir)
    for (const name of importedFiles(unit)) {
      const file = linkedFiles.get(name)
      if (file) tree.add(join(depsDir, name), inputFile(join(depsDir, name), file))
    }
    for (const dir of [...inherited.searchPaths.map(searchDir), ...inherited.runtimePaths].filter((it) =>
      this.isOwn(it),
    )) {
      tree.add(dir)
      if (links(unit)) tree.add(dir, await this.directory(dir, 'libraries'))
    }
    const outDir = dependencyOutputs.own?.script?.outDir
    if (outDir !== undefined) tree.add(outDir, await this.directory(outDir, 'all'))
    const library = this.file(tracer)
    if (library) tree.add(tracer, library)
    return tree
  }

  private isOwn(dir: string): boolean {
    return (
      [this.build.session.cache.dir, this.build.checkoutState.dir].some((top) => isWithin(dir, top)) &&
      !dir.includes('/..') &&
      statOf(dir) !== undefined
    )
  }

  private toolchain(unit: CompileUnit): Promise<InputTree> {
    const { sysroot, host } = this.build.toolchain
    const { libDir } = unit.platform
    const inDir = (dir: string): string[] => [...walk(dir)].map(({ name }) => join(dir, name))
    return this.tree(`toolchain ${libDir} ${links(unit)}`, '/', () => [
      join(sysroot, 'bin', 'rustc'),
      ...STD_SOURCES.flatMap((dir) => inDir(join(sysroot, dir))).filter(
        (path) => !/\/(sys|os|tests)(\/|\.rs$)|\.md$/.test(path.slice(sysroot.length)),
      ),
      ...entriesOf(join(sysroot, 'lib')).flatMap(({ name }) =>
        COMPILER_LIBRARY.test(name) ? join(sysroot, 'lib', name) : [],
      ),
      ...inDir(libDir).filter((path) => !SANITISER.test(path)),
      ...(links(unit) ? inDir(join(sysroot, 'lib', 'rustlib', host, 'bin')) : []),
    ])
  }

  private directory(dir: string, which: 'all' | 'libraries'): Promise<InputTree> {
    const names = (): string[] =>
      which === 'all'
        ? [...walk(dir)].flatMap(({ name, stats }) => (stats.isFile() && !FOR_OTHER_TOOLS.test(name) ? name : []))
        : entriesOf(dir).flatMap(({ name, type }) =>
            type === 'file' && /^lib.*\.(a|so[.\d]*)$/.test(name) ? name : [],
          )
    return this.tree(`${which} ${dir}`, dir, names)
  }

  private package({ pkg, source }: CompileUnit): Promise<InputTree> {
    const [top = ''] = relative(pkg.dir, source).split('/')
    const skipped = OTHER_CRATES.filter((name) => name !== top)
    // A script may have written among the sources since the last unit of its package was sent.
    return this.tree(`package ${source}`, pkg.dir, async () => {
      const names = (await this.filesOf(pkg)).filter(
        (name) => !skipped.includes(name.split('/')[0] ?? '') && !FOR_OTHER_TOOLS.test(name),
      )
      const data = names.filter((name) => !name.endsWith('.rs')).slice(0, MOST_DATA_FILES)
      const wanted = [
        ...names.filter((name) => name.endsWith('.rs')),
        ...data.filter((name) => (statOf(join(pkg.dir, name))?.size ?? 0) <= LARGEST_DATA),
      ]
      // A link may lead to a file that git ignores.
      return pkg.single
        ? wanted.filter((name) => name === top)
        : wanted.filter((name) => !pkg.local || lstatOf(join(pkg.dir, name))?.isFile())
    })
  }

  /** In a repository, the files that git does not ignore. Elsewhere, those that are not hidden or built. */
  private async filesOf({ dir, local, single }: PackageInfo): Promise<string[]> {
    if (local && repositoryOf(this.reader, realpathOf(dir))) {
      const listed = await git({ ...this.build.session, reader: this.reader }, dir, [
        'ls-files',
        '-z',
        '--cached',
        '--others',
        '--exclude-standard',
      ]).catch(() => '')
      return listed.split('\0').filter(Boolean)
    }
    if (single) return entriesOf(dir).map(({ name }) => name)
    if (!local)
      return [...walk(dir, (name) => name === '.git')].flatMap(({ name, stats }) => (stats.isFile() ? name : []))
    return listTree(this.reader, dir, {
      exclude: [
        '.*',
        'target/',
        'node_modules/',
        ...(this.reader.looseText(join(dir, '.gitignore')) ?? '').split('\n'),
      ],
    })
  }

  private tree(key: string, dir: string, names: () => Promise<string[]> | string[]): Promise<InputTree> {
    return remembered(this.trees, key, async () => {
      const tree = new InputTree()
      for (const name of await names()) {
        const file = this.file(join(dir, name))
        if (file) tree.add(name, file)
      }
      return tree
    })
  }

  private file(path: string): InputFile | undefined {
    const stats = statOf(path)
    const digest = this.reader.digest(path)
    if (!stats || !DIGEST.test(digest)) return undefined
    // An engine may have to copy an executable file for each action, so only programs are marked.
    return inputFile(
      path,
      { digest, size: stats.size },
      (stats.mode & 0o100) !== 0 && /\/bin(\/|$)/.test(dirname(path)),
    )
  }
}

function inputFile(path: string, { digest, size }: Blob, executable = false): InputFile {
  return {
    digest,
    size,
    executable,
    open: () => createReadStream(path, { highWaterMark: Math.min(size + 1, 1 << 20) }),
  }
}

/** The names that the files of all the crates below a unit may have. A library needs only their metadata. */
function importedFiles(unit: CompileUnit): string[] {
  const imports = (it: Unit): Unit[] =>
    it !== unit && isMacro(it) ? [] : it.deps.flatMap((dep) => (dep.name === undefined ? [] : dep.unit))
  const below = dependenciesFirst<Unit>([unit], imports)
    .slice(0, -1)
    .filter((it) => it.type === 'compile')
  return below.flatMap((it) => {
    const extensions = ['so', startsEarly(unit) && isRustLibrary(it) ? 'rmeta' : it.emit === 'link' ? 'rlib' : 'rmeta']
    return [it, ...(it.built ? [it.built] : [])].flatMap(({ crateName, id }) =>
      extensions.map((extension) => `lib${crateName}-${id}.${extension}`),
    )
  })
}
