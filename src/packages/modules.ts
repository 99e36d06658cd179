/** Follows `mod` and `include!` from a crate's root, and gathers what its files say. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { shortHash } from '../files/hash'
import { displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import { dirname, isAbsolute, join } from '../os/path'
import { holds, withoutTests, type CfgSet } from '../toolchain/cfg'
import { parseDirective, type ImportDirective } from './directives'
import { embeddedManifest, type EmbeddedManifest } from './embedded-manifest'
import { applyEdits, type Block, type FileScan, type Found, type Mention, type ModuleDeclaration } from './file-scan'
import { DEEPEST, scanSource, TooDeep } from './scanner'

export interface Position {
  file: string
  line: number
}

export interface Named extends Position {
  explicit: boolean
  /** Set if the name may not be an import at all, so that trouble with a package of that name is not tpkg's to report. */
  guess: boolean
}

interface SourceFile extends Pick<CrateScan, 'hasExamples' | 'namesPrograms'> {
  text: string
  scan: FileScan
  manifest: EmbeddedManifest | undefined
}

export interface CrateScan {
  files: string[]
  hasMain: boolean
  about: FileScan['about']
  /** The names that may be other crates, each with its first mention. */
  names: Map<string, Named>
  imports: (ImportDirective & Position & Pick<Found, 'cfgs'>)[]
  /** Whether it has a directive whose `cfg` is off. */
  skipsImports: boolean
  manifest: EmbeddedManifest | undefined
  /** The edition that it states, if it states one. */
  edition: string | undefined
  crateTypes: string[]
  hasTests: boolean
  /** Whether its comments may hold a doc test. */
  hasExamples: boolean
  /** Whether it names the variables that give the paths of its package's programs. */
  namesPrograms: boolean
  /** The text to compile in place of each file that today's rustc would reject. */
  rewrites: Record<string, string>
}

interface Question {
  root: string
  cfgs: CfgSet | 'untested' | undefined
  withDocTests?: boolean
}

/** A record of one scan: its arguments, the files that it looked for, and a digest of what it found. */
export interface ScanRecord extends Question {
  looked: string[]
  gist: string
}

const LARGEST_MIB = 64
const MAY_HOLD_CODE = /```|~~~|\/\/[/!] {4}|doc\s*=|\/\*[*!]/
const PRIMITIVES = 'bool char str f16 f32 f64 f128 isize usize i8 i16 i32 i64 i128 u8 u16 u32 u64 u128'
const BUILT_IN = new Set(
  `std core alloc proc_macro test self Self super crate clippy rustfmt rustdoc diagnostic miri rust_analyzer ${PRIMITIVES}`.split(
    ' ',
  ),
)

export class Sources {
  private readonly read = new Map<string, SourceFile | undefined>()
  private readonly crates = new Map<string, CrateScan>()
  private readonly asked = new Map<CrateScan, Question & { looked: string[] }>()

  constructor(private readonly context: Context) {}

  file(path: string): SourceFile | undefined {
    this.context.reader.digest(path)
    return this.scanned(path)
  }

  /** All the scans that have been made, so that a later run can tell whether an edit changes any of them. */
  records(): ScanRecord[] {
    return [...this.asked].map(([scan, question]) => ({ ...question, gist: gistOf(scan) }))
  }

  stillHolds({ root, cfgs, withDocTests, gist }: ScanRecord): boolean {
    const scan = this.crate(root, cfgs)
    return gistOf(withDocTests ? this.withDocTests(scan) : scan) === gist
  }

  private scanned(path: string): SourceFile | undefined {
    const { reader } = this.context
    return remembered(this.read, path, () => {
      const beyond = (limit: string): TpkgError =>
        new TpkgError('invalid-source', `\`${displayPath(this.context, path)}\` ${limit}`, {
          hint: 'split it, or bring its data in with `include_bytes!`',
        })
      if (Number(reader.bystander().size(path)) > LARGEST_MIB << 20) throw beyond(`is larger than ${LARGEST_MIB} MiB`)
      const text = reader.readSources(() => reader.text(path))
      if (text === undefined) return undefined
      const manifest = embeddedManifest(text)
      const edits = manifest?.edit ? [manifest.edit] : []
      try {
        const scan = scanSource(applyEdits(text, edits))
        return {
          text,
          manifest,
          hasExamples: MAY_HOLD_CODE.test(text),
          namesPrograms: text.includes('CARGO_BIN_EXE_'),
          scan: { ...scan, edits: [...edits, ...scan.edits] },
        }
      } catch (error) {
        throw error instanceof TooDeep ? beyond(`nests more than ${DEEPEST} brackets`) : error
      }
    })
  }

  /** Without `cfgs`, code under every configuration counts, and with `untested` all but that for tests. A module that is missing is left for rustc to report. */
  crate(root: string, cfgs?: CfgSet | 'untested'): CrateScan {
    return remembered(this.crates, `${root}\0${typeof cfgs === 'object' ? [...cfgs].join('\0') : cfgs}`, () =>
      this.follow(root, cfgs),
    )
  }

  private follow(root: string, cfgs: Question['cfgs']): CrateScan {
    const active = (found: Pick<Found, 'cfgs'>): boolean =>
      !cfgs || found.cfgs.every((cfg) => (cfgs === 'untested' ? withoutTests(cfg) !== false : holds(cfg, cfgs)))
    const crate: CrateScan = {
      files: [],
      names: new Map(),
      imports: [],
      crateTypes: [],
      rewrites: {},
      hasMain: this.scanned(root)?.scan.main !== undefined,
      about: this.scanned(root)?.scan.about ?? {},
      hasExamples: false,
      namesPrograms: false,
      skipsImports: false,
      manifest: this.scanned(root)?.manifest,
      edition: this.scanned(root)?.manifest?.edition,
      hasTests: false,
    }
    const declared = new Map<string, boolean>()
    const scans: FileScan[] = []
    const mentions: (Mention & { file: string; included?: boolean })[] = []
    const pending: { file: string; childDir: string; included?: boolean }[] = [{ file: root, childDir: dirname(root) }]
    const seen = new Set<string>()
    for (const { file, childDir, included } of pending) {
      const source = seen.has(file) ? undefined : this.scanned(file)
      seen.add(file)
      if (!source) continue
      const { scan } = source
      crate.files.push(file)
      scans.push(scan)
      crate.hasTests ||= scan.hasTests
      crate.hasExamples ||= source.hasExamples
      crate.namesPrograms ||= source.namesPrograms
      if (scan.edits.length > 0) crate.rewrites[file] = applyEdits(source.text, scan.edits)
      for (const { text, ...where } of scan.directives.filter(active)) this.obey(crate, text, { file, ...where })
      crate.skipsImports ||= !scan.directives.every(active)
      for (const { name, everywhere = false } of scan.declared.filter(active))
        declared.set(name, everywhere || (declared.get(name) ?? false))
      for (const mention of scan.mentions)
        if (!BUILT_IN.has(mention.name) && active(mention)) mentions.push({ ...mention, file, included })
      for (const { path } of scan.includes.filter(active)) {
        const other = beside(dirname(file), path)
        pending.push({ file: other, childDir: dirname(other), included: true })
      }
      for (const module of scan.modules.filter(active))
        pending.push(...moduleFiles(module, file, childDir, active, typeof cfgs !== 'object'))
    }
    const verdicts = new Map<string, boolean>()
    const isFunction = (name: string): boolean => remembered(verdicts, name, () => isOnlyFunction(name, scans))
    for (const { name, file, line, explicit, external, block, macro, included } of mentions) {
      const blocks = enclosing(block)
      // In edition 2015 a path in `use`, and `::name`, start at the crate's root.
      const isOpen =
        macro === 'definition' || included === true || crate.edition === '2015' || blocks.some((it) => it.isOpen)
      const isCrate = external === 'item' || (external === 'path' && crate.edition !== '2015')
      const inScope = blocks.some((it) => it.declared.some((own) => own.name === name && active(own)))
      const isDeclared = !isCrate && (inScope || declared.get(name) || (isOpen && declared.has(name)))
      if (isDeclared && !isFunction(name)) continue
      const guess = macro !== undefined || ((isOpen || inScope) && !isCrate)
      if (!crate.names.has(name) || (crate.names.get(name)?.guess && !guess))
        crate.names.set(name, { file, line, explicit, guess })
    }
    this.asked.set(crate, { root, cfgs, looked: [...seen] })
    return crate
  }

  /** Adds what the examples in a crate's doc comments import. */
  withDocTests(crate: CrateScan): CrateScan {
    const all = { ...crate, names: new Map(crate.names), imports: [...crate.imports], crateTypes: [] }
    for (const file of crate.files) {
      const docs = this.scanned(file)?.scan.docs.join('\n') ?? ''
      for (const [, , tags = '', code = ''] of docs.matchAll(/^\s*(`{3,}|~{3,})(.*)\n([^]*?)^\s*\1/gm)) {
        if (!/^(\s|,|rust|should_panic|no_run|edition\d+)*$/.test(tags)) continue
        const { mentions, declared, directives } = scanSource(code.replace(/^\s*#( |$)/gm, ''))
        const place = { file, line: 1 }
        for (const { text } of directives) this.obey(all, text, { ...place, cfgs: [] })
        const isNew = (name: string): boolean =>
          !BUILT_IN.has(name) && !all.names.has(name) && !declared.some((it) => it.name === name)
        for (const { name, explicit } of mentions)
          if (isNew(name)) all.names.set(name, { ...place, explicit, guess: true })
      }
    }
    const scan = { ...all, edition: crate.edition, crateTypes: crate.crateTypes }
    const question = this.asked.get(crate)
    if (question) this.asked.set(scan, { ...question, withDocTests: true })
    return scan
  }

  private obey(crate: CrateScan, text: string, place: Position & Pick<Found, 'cfgs'>): void {
    const directive = parseDirective(text, `${displayPath(this.context, place.file)}:${place.line}`)
    if (directive.type === 'edition') crate.edition = directive.edition
    else if (directive.type === 'crate-type') crate.crateTypes.push(...directive.crateTypes)
    else if (directive.type === 'import') crate.imports.push({ ...directive, ...place })
  }
}

/** A digest of a scan without its line numbers, which only errors need. */
function gistOf({ names, imports, manifest, ...rest }: CrateScan): string {
  const named = [...names].map(([name, { explicit, guess }]) => [name, explicit, guess])
  return shortHash([rest, named, manifest, imports.map((it) => ({ ...it, line: 0 }))])
}

/** Whether a crate only ever imports a name, and uses it as a function. Such a name does not hide a crate. */
function isOnlyFunction(name: string, scans: FileScan[]): boolean {
  return (
    !/^\p{Lu}/u.test(name) &&
    scans.some(({ functions }) => functions.has(name)) &&
    scans.every(({ declared }) => declared.every((it) => it.name !== name || it.isImported))
  )
}

function enclosing(block: Block): Block[] {
  return block.outer ? [block, ...enclosing(block.outer)] : [block]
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
