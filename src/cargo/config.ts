/** Cargo's configuration: its files, and the variables and `--config` settings that override them. */
import { TpkgError } from '../base/errors'
import { once } from '../base/memo'
import { unique, words } from '../base/text'
import { ancestors } from '../files/paths'
import type { Context } from '../inputs/context'
import { homeDir } from '../inputs/lookup'
import { isTable, tableAt, textOf, type Table } from '../inputs/toml'
import { join, resolve, systemForm } from '../os/path'
import { programPath, readConfigFiles, type ConfigFiles, type ConfigLayer } from './config-files'
import { isLaterThan } from './settings/lookup'
import { NEWEST_KNOWN, SINCE } from './settings/table'
import type { CargoVersion } from './version'

export interface ConfigOptions {
  /** Settings as `KEY=VALUE` in TOML, or the paths of further files. They outrank files and variables. */
  config?: string[]
  /** @internal Where the search for files starts, if not in the current directory. */
  configFrom?: string
}

/** The keys that hold a program and its arguments. */
const COMMAND =
  /^(target\..*\.runner|host\.runner|doc\.browser|credential-alias\..*|registr(y|ies\..*)\.credential-provider)$/s

export function cargoHome(context: Context): string {
  return resolve(context.cwd, context.reader.env('CARGO_HOME') || join(homeDir(context), '.cargo'))
}

export class CargoConfig {
  /** Every file that was read. */
  readonly files: string[]
  /** What the files and `--config` say together. */
  readonly values: Table
  /** `--config`, as arguments for Cargo. */
  readonly args: string[]
  readonly oldNames: string[]
  private readonly layers: ConfigLayer[]
  /** Profiles have many possible variables, so all `CARGO_PROFILE_*` are read, and recorded, at once. */
  private readonly profileVariables = once(() => new Map(this.context.reader.envWithPrefix('CARGO_PROFILE_')))

  private constructor(
    readonly context: Context,
    readonly home: string,
    /** The directory in which Cargo finds these same files. */
    readonly dir: string,
    private readonly found: ConfigFiles,
    /** The version of Cargo whose rules for reading the files apply. */
    readonly version: CargoVersion,
  ) {
    this.layers = found.layers.filter(({ included }) => !included || !isLaterThan(version.minor, ['include']))
    this.files = unique(this.layers.flatMap(({ file }) => file ?? []))
    this.values = this.merged(this.layers)
    this.args = found.args
    this.oldNames = found.oldNames
  }

  /** The configuration chooses the toolchain, so Cargo's version is not known yet. Call `readBy` once it is. */
  static async load(
    context: Context,
    { config = [], configFrom = context.cwd }: ConfigOptions = {},
  ): Promise<CargoConfig> {
    const { reader, cwd } = context
    const home = cargoHome(context)
    const found = await readConfigFiles(context, configFrom, home, config)
    const dir = ancestors(configFrom).find((at) => at === cwd || reader.isDir(at)) ?? cwd
    return new CargoConfig(context, home, dir, found, { minor: NEWEST_KNOWN, nightly: false })
  }

  /** The configuration as one version of Cargo reads it. `get` and `list` then leave out the keys of later versions. */
  readBy(version: CargoVersion): CargoConfig {
    if (this.found.includeFault && !isLaterThan(version.minor, ['include'])) throw this.found.includeFault
    return new CargoConfig(this.context, this.home, this.dir, this.found, version)
  }

  /** A setting, from `--config`, else from its variable, else from the files. */
  get(...keys: string[]): unknown {
    return isLaterThan(this.version.minor, keys)
      ? undefined
      : (this.winningVariable(...keys) ?? valueAt(this.values, keys))
  }

  /** A setting that names a program. A relative path in a variable starts in the current directory. */
  program(...keys: string[]): string | undefined {
    const name = textOf(this.get(...keys))
    return name && programPath(name, this.context.cwd)
  }

  /** A setting that is an array or a string of words. The files' entries come first, then the variable's, then `--config`'s. */
  list(...keys: string[]): string[] {
    if (isLaterThan(this.version.minor, keys)) return []
    if (COMMAND.test(keys.join('.'))) return this.command(keys)
    const value = valueAt(this.values, keys)
    const all = asList(value)
    const typed = this.layers.flatMap((it) => (it.fromCommandLine ? asList(valueAt(it.table, keys)) : []))
    const at = Math.max(0, all.length - typed.length)
    return [...all.slice(0, at), ...words(this.variable(keys)), ...all.slice(at)]
  }

  /** The `[env]` table, less what the environment already sets and the table does not force. */
  environment({ paths }: { paths: boolean }): Record<string, string> {
    const entries = Object.entries(tableAt(this.values, 'env')).flatMap(([name, setting]): [string, string][] => {
      const { value = setting, force, relative } = tableAt(setting)
      if (relative === true && !paths) return []
      return force === true || this.context.reader.env(name) === undefined ? [[name, String(value)]] : []
    })
    return Object.fromEntries(entries)
  }

  /** The text of a setting's variable, unless `--config` outranks it. */
  winningVariable(...keys: string[]): string | undefined {
    return this.layerOf(keys)?.fromCommandLine ? undefined : this.variable(keys)
  }

  hasProfileVariables(name: string): boolean {
    return [...this.profileVariables().keys()].some((it) => it.startsWith(`${variableOf(['profile', name])}_`))
  }

  /** Names the nearest file that sets a key, for a message. */
  originOf(...keys: string[]): string {
    return nameOf(this.layerOf(keys))
  }

  private command(keys: string[]): string[] {
    const [program, ...args] = asList(this.get(...keys))
    const base = this.winningVariable(...keys) === undefined ? this.layerOf(keys)?.base : undefined
    return program === undefined ? [] : [programPath(program, base ?? this.context.cwd), ...args]
  }

  private layerOf(keys: string[]): ConfigLayer | undefined {
    return this.layers.findLast(({ table }) => valueAt(table, keys) !== undefined)
  }

  private variable(keys: string[]): string | undefined {
    if (keys.some((key) => key.startsWith('cfg('))) return undefined
    const name = variableOf(keys)
    return keys[0] === 'profile' ? this.profileVariables().get(name) : this.context.reader.env(name)
  }

  /** Tables merge, arrays join, and otherwise the nearer file wins. A key must have the same type in every file. */
  private merged(layers: ConfigLayer[]): Table {
    const describeType = (value: unknown): string =>
      Array.isArray(value) ? 'an array' : isTable(value) ? 'a table' : 'a single value'
    const combine = (far: unknown, near: unknown, keys: string[], layer: ConfigLayer): unknown => {
      if (far === undefined || near === undefined) return near ?? far
      if (describeType(far) !== describeType(near)) {
        const other = layers.find(({ table }) => valueAt(table, keys) !== undefined)
        const clash = `is ${describeType(near)} in ${nameOf(layer)} and ${describeType(far)} in ${nameOf(other)}`
        throw new TpkgError('invalid-file', `\`${keys.join('.')}\` ${clash}`, { hint: 'write it the same way in both' })
      }
      if (isTable(far) && isTable(near)) {
        const names = Object.keys({ ...far, ...near })
        return Object.fromEntries(
          names.map((key) => [key, combine(ownValue(far, key), ownValue(near, key), [...keys, key], layer)]),
        )
      }
      const replaces = this.version.minor >= SINCE.commandsReplace && COMMAND.test(keys.join('.'))
      return Array.isArray(far) && !replaces ? far.concat(near) : near
    }
    return tableAt(layers.reduce<unknown>((far, layer) => combine(far, layer.table, [], layer), {}))
  }
}

function nameOf(layer: ConfigLayer | undefined): string {
  return `\`${layer?.file === undefined ? '--config cli option' : systemForm(layer.file)}\``
}

function ownValue(table: Table, key: string): unknown {
  return Object.hasOwn(table, key) ? table[key] : undefined
}

function valueAt(table: Table, keys: string[]): unknown {
  return ownValue(tableAt(table, ...keys.slice(0, -1)), keys.at(-1) ?? '')
}

export function variableName(key: string): string {
  return key.toUpperCase().replace(/[-.]/g, '_')
}

/** The variable that sets a config key. */
export function variableOf(keys: string[]): string {
  return `CARGO_${variableName(keys.join('_'))}`
}

export function asList(value: unknown): string[] {
  return Array.isArray(value) ? value.map(String) : words(textOf(value))
}

/** The keys of a platform's `[target.…]` table. Cargo splits a triple at its dots, as it does any key. */
export function targetKeys(name: string): string[] {
  return ['target', ...(name.startsWith('cfg(') ? [name] : name.split('.'))]
}
