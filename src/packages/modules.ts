/** Follows `mod` and `include!` from a crate's root, and gathers what its files say. */
import { dirname, isAbsolute, join } from 'node:path'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { remembered } from '../system/memo'
import { displayPath } from '../system/paths'
import { holds, type CfgSet } from '../toolchain/cfg'
import { parseDirective, type ImportDirective } from './directives'
import { applyEdits, DEEPEST, scanSource, TooDeep, type FileScan, type Found, type ModuleDeclaration } from './scanner'

export interface Place {
  file: string
  line: number
}

export interface CrateScan {
  files: string[]
  root: FileScan
  /** The names that may be other crates, each with its first mention. */
  names: Map<string, Place & { explicit: boolean }>
  imports: (ImportDirective & Place)[]
  edition: string
  crateTypes: string[]
  hasTests: boolean
  /** The text to compile in place of each file that today's rustc would reject. */
  rewrites: Record<string, string>
}

const LARGEST_MIB = 64
const PRIMITIVES = 'bool char str f16 f32 f64 f128 isize usize i8 i16 i32 i64 i128 u8 u16 u32 u64 u128'
const BUILT_IN = new Set(
  `std core alloc proc_macro test self Self super crate clippy rustfmt rustdoc diagnostic miri rust_analyzer ${PRIMITIVES}`.split(
    ' ',
  ),
)

export class Sources {
  private readonly read = new Map<string, { text: string; scan: FileScan } | undefined>()

  constructor(private readonly context: Context) {}

  file(path: string): { text: string; scan: FileScan } | undefined {
    return remembered(this.read, path, () => {
      const beyond = (limit: string): TpkgError =>
        new TpkgError('invalid-source', `\`${displayPath(this.context, path)}\` ${limit}`, {
          hint: 'split it, or bring its data in with `include_bytes!`',
        })
      if (Number(this.context.observer.bystander().size(path)) > LARGEST_MIB << 20)
        throw beyond(`is larger than ${LARGEST_MIB} MiB`)
      const text = this.context.observer.text(path)
      try {
        return text === undefined ? undefined : { text, scan: scanSource(text) }
      } catch (error) {
        throw error instanceof TooDeep ? beyond(`nests more than ${DEEPEST} brackets`) : error
      }
    })
  }

  /** Without `cfgs`, code under every configuration counts. A module that is missing is left for rustc to report. */
  crate(root: string, cfgs?: CfgSet): CrateScan {
    const active = (found: Pick<Found, 'cfgs'>): boolean => !cfgs || found.cfgs.every((cfg) => holds(cfg, cfgs))
    const crate: CrateScan = {
      files: [],
      names: new Map(),
      imports: [],
      crateTypes: [],
      rewrites: {},
      root: this.file(root)?.scan ?? scanSource(''),
      edition: '2024',
      hasTests: false,
    }
    const declared = new Set<string>()
    const crates = new Set<string>()
    const pending = [{ file: root, childDir: dirname(root) }]
    const seen = new Set<string>()
    for (const { file, childDir } of pending) {
      const source = seen.has(file) ? undefined : this.file(file)
      seen.add(file)
      if (!source) continue
      const { scan } = source
      crate.files.push(file)
      crate.hasTests ||= scan.hasTests
      if (scan.edits.length > 0) crate.rewrites[file] = applyEdits(source.text, scan.edits)
      for (const { text, line } of scan.directives.filter(active)) this.obey(crate, text, { file, line })
      for (const { name } of scan.declared.filter(active)) declared.add(name)
      for (const { name, line, explicit, external } of scan.mentions.filter(active)) {
        // In edition 2015, `::name` is the crate's own item.
        if (external === 'item' || (external && crate.edition !== '2015')) crates.add(name)
        if (!BUILT_IN.has(name) && !crate.names.has(name)) crate.names.set(name, { file, line, explicit })
      }

      for (const { path } of scan.includes.filter(active)) {
        const included = beside(dirname(file), path)
        pending.push({ file: included, childDir: dirname(included) })
      }
      for (const module of scan.modules.filter(active))
        pending.push(...moduleFiles(module, file, childDir, active, !cfgs))
    }
    for (const name of declared) if (!crates.has(name)) crate.names.delete(name)
    return crate
  }

  private obey(crate: CrateScan, text: string, place: Place): void {
    const directive = parseDirective(text, `${displayPath(this.context, place.file)}:${place.line}`)
    if (directive.type === 'edition') crate.edition = directive.edition
    else if (directive.type === 'crate-type') crate.crateTypes.push(...directive.crateTypes)
    else if (directive.type === 'import') crate.imports.push({ ...directive, ...place })
  }
}

function beside(dir: string, path: string): string {
  return isAbsolute(path) ? path : join(dir, path)
}

/** The files that a `mod name;` may mean, each with the directory in which its own modules lie. */
function moduleFiles(
  { name, inside, paths }: ModuleDeclaration,
  file: string,
  childDir: string,
  active: (found: Pick<Found, 'cfgs'>) => boolean,
  all: boolean,
): { file: string; childDir: string }[] {
  const dir = join(childDir, ...inside)
  const chosen = paths.filter(active).map(({ path }) => beside(inside.length > 0 ? dir : dirname(file), path))
  const named = chosen.map((path) => ({ file: path, childDir: dirname(path) }))
  const usual = [join(dir, `${name}.rs`), join(dir, name, 'mod.rs')].map((path) => ({
    file: path,
    childDir: join(dir, name),
  }))
  if (all) return paths.some(({ cfgs }) => cfgs.length === 0) ? named : [...named, ...usual]
  return named.length > 0 ? named.slice(0, 1) : usual
}
