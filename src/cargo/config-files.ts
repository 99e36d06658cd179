/** Finds and reads the files of Cargo's configuration, with `--config` and `include`. */
import { TpkgError } from '../base/errors'
import { ancestors, displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import { isTable, parseToml, readToml, tableAt, textOf, type Table } from '../inputs/toml'
import { dirname, isAbsolute, join, resolve } from '../os/path'

/** One file, or one setting of the command line. */
export interface ConfigLayer {
  /** Its relative paths have been made absolute, apart from those that begin a command. */
  table: Table
  file: string | undefined
  /** Where its relative paths start. */
  base: string
  fromCommandLine: boolean
  included: boolean
}

export interface ConfigFiles {
  /** In order of precedence, lowest first. */
  layers: ConfigLayer[]
  /** `--config`, as arguments for Cargo. */
  args: string[]
  /** The files named `config` that are no links to `config.toml`, each followed by the `config.toml` that it hides, if any. */
  oldNames: string[]
  /** The first error in an `include`. It is thrown only if the Cargo in use is new enough to read that key. */
  includeFault: TpkgError | undefined
}

export async function readConfigFiles(
  context: Context,
  from: string,
  home: string,
  settings: string[],
): Promise<ConfigFiles> {
  const { reader, cwd } = context
  const found: ConfigFiles = { layers: [], args: [], oldNames: [], includeFault: undefined }

  const add = async (
    { include, ...table }: Table,
    source: Omit<ConfigLayer, 'table'>,
    seen: Set<string>,
  ): Promise<void> => {
    const shown = source.file ? `\`${displayPath(context, source.file)}\`` : '--config'
    requireConfigTypes(table, [], shown)
    try {
      for (const { path, optional } of includesOf(include, shown)) {
        const file = resolve(source.file ? dirname(source.file) : cwd, path)
        if (reader.fileType(file) === 'none' && optional) continue
        if (!reader.isFile(file))
          throw new TpkgError('invalid-file', `${shown} includes \`${path}\`, which is not there`, {
            hint: 'write `{ path = "…", optional = true }` for a file that may be missing',
          })
        await addFile(file, { ...source, included: true }, seen)
      }
    } catch (error) {
      if (!(error instanceof TpkgError)) throw error
      found.includeFault ??= error
    }
    found.layers.push({ ...source, table: anchored(table, source.base) })
  }
  const addFile = async (
    file: string,
    how: Pick<ConfigLayer, 'fromCommandLine' | 'included'>,
    seen: Set<string>,
  ): Promise<void> => {
    if (seen.has(file))
      throw new TpkgError('invalid-file', `\`${displayPath(context, file)}\` is included twice, or in a cycle`)
    seen.add(file)
    const table = await readToml(context, file)
    if (table) await add(table, { ...how, file, base: dirname(dirname(file)) }, seen)
  }

  for (const dir of configDirs(context, from, home)) {
    const [old, usual] = [join(dir, 'config'), join(dir, 'config.toml')]
    const isOld = reader.isFile(old)
    if (isOld && reader.realpath(old) !== reader.realpath(usual))
      found.oldNames.push(old, ...(reader.isFile(usual) ? [usual] : []))
    await addFile(isOld ? old : usual, { fromCommandLine: false, included: false }, new Set())
  }
  const named = new Set<string>()
  for (const text of settings) {
    const file = text !== '' && reader.isFile(resolve(cwd, text)) ? resolve(cwd, text) : undefined
    const how = { fromCommandLine: true, included: false }
    await (file ? addFile(file, how, named) : add(await parseSetting(text), { ...how, file, base: cwd }, new Set()))
    found.args.push(`--config=${file ?? text}`)
  }
  return found
}

/** The directories that may hold a config file, farthest first. Cargo's home is listed once, even if it is a parent too. */
function configDirs({ reader }: Context, from: string, home: string): string[] {
  const above = ancestors(from)
    .map((at) => join(at, '.cargo'))
    .filter((dir) => reader.isDir(dir))
    .reverse()
  const isAbove = (): boolean =>
    above.includes(home) || above.some((dir) => reader.realpath(dir) === reader.realpath(home))
  return reader.isDir(home) && !isAbove() ? [home, ...above] : above
}

function includesOf(include: unknown, shown: string): { path: string; optional: boolean }[] {
  const fault = (text: string): TpkgError => new TpkgError('invalid-file', `\`include\` in ${shown} ${text}`)
  if (include === undefined) return []
  if (!Array.isArray(include)) throw fault('must be an array')
  return include.map((entry: unknown) => {
    const { path, optional = false } = isTable(entry) ? entry : { path: entry }
    if (typeof path !== 'string' || typeof optional !== 'boolean')
      throw fault('must hold paths, or tables with a `path` and a boolean `optional`')
    if (!/[^\\/]\.toml$/.test(path)) throw fault(`names \`${path}\`, which does not end in \`.toml\``)
    if (/[*?[\]{}]/.test(path)) throw fault(`names \`${path}\`, and takes no pattern or template`)
    return { path, optional }
  })
}

/** Cargo's configuration has no fractions and no dates, under any key. */
function requireConfigTypes(value: unknown, keys: string[], shown: string): void {
  if (value instanceof Date || (typeof value === 'number' && !Number.isInteger(value)))
    throw new TpkgError('invalid-file', `\`${keys.join('.')}\` in ${shown} cannot be a fraction or a date`)
  if (typeof value === 'object' && value)
    for (const [key, inner] of Object.entries(value)) requireConfigTypes(inner, [...keys, key], shown)
}

async function parseSetting(text: string): Promise<Table> {
  const hint = `--config takes a file, or a setting such as \`'build.jobs=2'\` or \`'build.target="TRIPLE"'\``
  const table = await parseToml(text, `--config ${text}`, hint).catch((error: TpkgError) => {
    throw new TpkgError('usage', error.message, { details: [...error.details], hint })
  })
  const isSingle = (value: unknown): boolean =>
    !isTable(value) || (Object.keys(value).length === 1 && Object.values(value).every(isSingle))
  const isInlineTable = /^(?:[^="']|"(?:[^"\\]|\\.)*"|'[^']*')*=\s*\{/.test(text)
  if (text.trimStart().startsWith('[') || isInlineTable || !isSingle(table))
    throw new TpkgError('usage', `\`--config ${text}\` is not one setting`, { hint })
  return table
}

/** Resolves a program's path against `base`. A bare name stays as it is, to be searched for on `PATH`. */
export function programPath(name: string, base: string): string {
  return /[\\/]/.test(name) ? resolve(base, name) : name
}

/** Tables merge, arrays join, and otherwise the nearer value wins. */
export function merge(far: unknown, near: unknown): unknown {
  if (Array.isArray(far) && Array.isArray(near)) return [...(far as unknown[]), ...(near as unknown[])]
  if (!isTable(far) || !isTable(near)) return near ?? far
  return Object.fromEntries(Object.keys({ ...far, ...near }).map((key) => [key, merge(far[key], near[key])]))
}

/** Makes a file's relative paths absolute. They start beside its `.cargo`; a bare program name is left for `PATH`. */
function anchored(table: Table, base: string): Table {
  const anchor = (section: Table, keys: string[], absolute: (path: string) => string): void => {
    for (const key of keys) if (textOf(section[key])) section[key] = absolute(String(section[key]))
  }
  const program = (name: string): string => programPath(name, base)
  const path = (name: string): string => resolve(base, name)
  const targetFile = (name: unknown): unknown => (textOf(name)?.endsWith('.json') ? path(String(name)) : name)
  const tablesUnder = (value: unknown): Table[] => Object.values(tableAt(value)).filter(isTable)

  const build = tableAt(table, 'build')
  anchor(build, ['rustc', 'rustc-wrapper', 'rustc-workspace-wrapper', 'rustdoc'], program)
  anchor(build, ['target-dir', 'dep-info-basedir'], path)
  if (build.target) build.target = Array.isArray(build.target) ? build.target.map(targetFile) : targetFile(build.target)
  anchor(tableAt(table, 'install'), ['root'], program)
  anchor(tableAt(table, 'resolver'), ['lockfile-path'], path)
  // A triple with a dot in it is a table within a table.
  for (const target of tablesUnder(table.target).flatMap((it) => [it, ...tablesUnder(it)]))
    anchor(target, ['linker'], program)
  for (const patch of tablesUnder(table.patch).flatMap(tablesUnder))
    if (typeof patch.path === 'string') patch.path = path(patch.path)
  for (const source of tablesUnder(table.source))
    if (typeof source.directory === 'string') source.directory = path(source.directory)
  if (Array.isArray(table.paths)) table.paths = table.paths.map((it) => path(String(it)))
  for (const setting of tablesUnder(table.env)) {
    // Not normalised: an empty value gives a trailing slash, which crates rely on.
    if (setting.relative === true && typeof setting.value === 'string' && !isAbsolute(setting.value))
      setting.value = `${base}/${setting.value}`
  }
  return table
}
