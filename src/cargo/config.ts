/** Reads `.cargo/config.toml` files and the variables that override them. */
import { dirname, isAbsolute, join, resolve, sep } from 'node:path'
import type { Context } from '../system/context'
import { ancestors, homeDir } from '../system/paths'
import { unique, words } from '../system/text'
import { isTable, readToml, tableAt, textOf, type Table } from '../system/toml'

export class CargoConfig {
  private constructor(
    private readonly context: Context,
    readonly home: string,
    /** Every file that was read. */
    readonly files: string[],
    readonly values: Table,
  ) {}

  static async load(context: Context): Promise<CargoConfig> {
    const { observer, cwd } = context
    const home = resolve(cwd, observer.env('CARGO_HOME') || join(homeDir(context), '.cargo'))
    const files: string[] = []
    let values: Table = {}
    const read = async (path: string): Promise<void> => {
      const table = files.includes(path) ? undefined : await readToml(context, path)
      if (!table) return
      files.push(path)
      for (const included of Array.isArray(table.include) ? table.include : []) {
        await read(resolve(dirname(path), textOf(included) ?? textOf(tableAt(included).path) ?? '.'))
      }
      values = merge(values, anchored(table, dirname(dirname(path)))) as Table
    }
    for (const dir of unique([...ancestors(cwd).map((at) => join(at, '.cargo')), home]).reverse()) {
      if (observer.isDir(dir)) await read(join(dir, observer.isFile(join(dir, 'config')) ? 'config' : 'config.toml'))
    }
    return new CargoConfig(context, home, files, values)
  }

  /** A setting, from its variable or else from the files. */
  get(...keys: string[]): unknown {
    return this.variable(keys) ?? tableAt(this.values, ...keys.slice(0, -1))[keys.at(-1) ?? '']
  }

  /** A setting that is an array or a string of words. Its variable adds to it. */
  list(...keys: string[]): string[] {
    return [...listOf(tableAt(this.values, ...keys.slice(0, -1))[keys.at(-1) ?? '']), ...words(this.variable(keys))]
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
  const program = (name: string): string => (/[\\/]/.test(name) ? resolve(base, name) : name)
  const anchor = (section: Table, keys: string[]): void => {
    for (const key of keys) if (typeof section[key] === 'string') section[key] = program(section[key])
  }
  const build = tableAt(table, 'build')
  anchor(build, ['rustc', 'rustc-wrapper', 'rustdoc'])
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
