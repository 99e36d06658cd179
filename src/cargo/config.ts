/** Reads `.cargo/config.toml` files and the variables that override them. */
import { dirname, isAbsolute, join, resolve, sep } from 'node:path'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { ancestors, homeDir } from '../system/paths'
import { unique, words } from '../system/text'
import { isTable, parseToml, readToml, tableAt, textOf, type Table } from '../system/toml'

export interface ConfigOptions {
  /** Settings as `KEY=VALUE` in TOML, or the paths of further files. They outrank files and variables. */
  config?: string[]
  /** @internal Where the search for files starts, if not in the current directory. */
  configFrom?: string
}

export function cargoHome(context: Context): string {
  return resolve(context.cwd, context.observer.env('CARGO_HOME') || join(homeDir(context), '.cargo'))
}

export class CargoConfig {
  private constructor(
    private readonly context: Context,
    readonly home: string,
    /** The directory in which Cargo finds these same files. */
    readonly dir: string,
    /** Every file that was read. */
    readonly files: string[],
    readonly values: Table,
    /** What `--config` said, as values and as arguments for Cargo. */
    private readonly overrides: Table,
    readonly args: string[],
  ) {}

  static async load(
    context: Context,
    { config = [], configFrom = context.cwd }: ConfigOptions = {},
  ): Promise<CargoConfig> {
    const { observer, cwd } = context
    const home = cargoHome(context)
    const files: string[] = []
    const read = async (path: string): Promise<unknown> => {
      const table = files.includes(path) ? undefined : await readToml(context, path)
      if (!table) return {}
      files.push(path)
      let included: unknown = {}
      for (const entry of Array.isArray(table.include) ? table.include : []) {
        included = merge(
          included,
          await read(resolve(dirname(path), textOf(entry) ?? textOf(tableAt(entry).path) ?? '.')),
        )
      }
      return merge(included, anchored(table, dirname(dirname(path))))
    }

    let values: unknown = {}
    for (const dir of unique([...ancestors(configFrom).map((at) => join(at, '.cargo')), home]).reverse()) {
      if (observer.isDir(dir))
        values = merge(values, await read(join(dir, observer.isFile(join(dir, 'config')) ? 'config' : 'config.toml')))
    }
    let overrides: unknown = {}
    const args: string[] = []
    for (const text of config) {
      const file = text !== '' && observer.isFile(resolve(cwd, text)) ? resolve(cwd, text) : undefined
      overrides = merge(overrides, file ? await read(file) : anchored(await parseSetting(text), cwd))
      args.push(`--config=${file ?? text}`)
    }
    const dir = ancestors(configFrom).find((at) => at === cwd || observer.isDir(at)) ?? cwd
    return new CargoConfig(context, home, dir, files, tableAt(merge(values, overrides)), tableAt(overrides), args)
  }

  /** A setting, from `--config`, else from its variable, else from the files. */
  get(...keys: string[]): unknown {
    return valueAt(this.overrides, keys) ?? this.variable(keys) ?? valueAt(this.values, keys)
  }

  /** A setting that names a program. A relative path in a variable starts in the current directory. */
  program(...keys: string[]): string | undefined {
    const name = textOf(this.get(...keys))
    return name && programPath(name, this.context.cwd)
  }

  /** A setting that is an array or a string of words. Its variable adds to it. */
  list(...keys: string[]): string[] {
    return [...listOf(valueAt(this.values, keys)), ...words(this.variable(keys))]
  }

  /** The `[env]` table, less what the environment already sets and the table does not force. */
  environment({ paths }: { paths: boolean }): Record<string, string> {
    const entries = Object.entries(tableAt(this.values, 'env')).flatMap(([name, setting]): [string, string][] => {
      const { value = setting, force, relative } = tableAt(setting)
      if (relative === true && !paths) return []
      return force === true || this.context.observer.env(name) === undefined ? [[name, String(value)]] : []
    })
    return Object.fromEntries(entries)
  }

  private variable(keys: string[]): string | undefined {
    if (keys.some((key) => key.startsWith('cfg('))) return undefined
    return this.context.observer.env(`CARGO_${variableName(keys.join('_'))}`)
  }
}

function valueAt(table: Table, keys: string[]): unknown {
  return tableAt(table, ...keys.slice(0, -1))[keys.at(-1) ?? '']
}

async function parseSetting(text: string): Promise<Table> {
  const hint = `--config takes a file, or a setting such as \`'build.jobs=2'\` or \`'build.target="TRIPLE"'\``
  const table = await parseToml(text, `--config ${text}`, hint).catch((error: TpkgError) => {
    throw new TpkgError('usage', error.message, { details: [...error.details], hint })
  })
  if (text.trimStart().startsWith('[') || Object.keys(table).length !== 1)
    throw new TpkgError('usage', `\`--config ${text}\` is not one setting`, { hint })
  return table
}

/** A bare name is left for `PATH`. */
export function programPath(name: string, base: string): string {
  return /[\\/]/.test(name) ? resolve(base, name) : name
}

export function variableName(key: string): string {
  return key.toUpperCase().replace(/[-.]/g, '_')
}

export function listOf(value: unknown): string[] {
  return Array.isArray(value) ? value.map(String) : words(textOf(value))
}

/** Tables merge, arrays join, and otherwise the nearer file wins. */
export function merge(far: unknown, near: unknown): unknown {
  if (Array.isArray(far) && Array.isArray(near)) return [...(far as unknown[]), ...(near as unknown[])]
  if (!isTable(far) || !isTable(near)) return near ?? far
  return Object.fromEntries(Object.keys({ ...far, ...near }).map((key) => [key, merge(far[key], near[key])]))
}

/** Makes a file's relative paths absolute. They start beside its `.cargo`; a bare program name is left for `PATH`. */
function anchored(table: Table, base: string): Table {
  const program = (name: string): string => programPath(name, base)
  const anchor = (section: Table, keys: string[]): void => {
    for (const key of keys) if (typeof section[key] === 'string') section[key] = program(section[key])
  }
  const build = tableAt(table, 'build')
  anchor(build, ['rustc', 'rustc-wrapper', 'rustc-workspace-wrapper', 'rustdoc'])
  anchor(tableAt(table, 'install'), ['root'])
  for (const key of ['target-dir', 'dep-info-basedir'])
    if (textOf(build[key])) build[key] = resolve(base, String(build[key]))
  if (textOf(build.target)?.endsWith('.json')) build.target = resolve(base, String(build.target))
  for (const target of Object.values(tableAt(table, 'target')).filter(isTable)) {
    anchor(target, ['linker'])
    const [runner, ...args] = listOf(target.runner)
    // Held as text, since the runners of two files replace each other where other arrays join.
    if (runner) target.runner = JSON.stringify([program(runner), ...args])
  }
  for (const patches of Object.values(tableAt(table, 'patch')).filter(isTable)) {
    for (const patch of Object.values(patches).filter(isTable))
      if (typeof patch.path === 'string') patch.path = resolve(base, patch.path)
  }
  for (const source of Object.values(tableAt(table, 'source')).filter(isTable))
    if (typeof source.directory === 'string') source.directory = resolve(base, source.directory)
  if (Array.isArray(table.paths)) table.paths = table.paths.map((path) => resolve(base, String(path)))
  for (const setting of Object.values(tableAt(table, 'env')).filter(isTable)) {
    // Not normalised: an empty value gives a trailing slash, which crates rely on.
    if (setting.relative === true && !isAbsolute(String(setting.value)))
      setting.value = `${base}${sep}${String(setting.value)}`
  }
  return table
}
