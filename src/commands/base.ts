import * as Args from '@oclif/core/args'
import type { ArgInput, FlagInput } from '@oclif/core/interfaces'
import { parse } from '@oclif/core/parser'
import { TpkgError } from '../base/errors'
import { camelCase } from '../base/text'
import type { Call } from '../invocation/perform'
import type { OperationName } from '../operations/all'
import { asksToExplain } from '../snapshot/file'
import { OUTPUT_FLAGS } from './flags'

export const PACKAGES_ARG = {
  id: Args.string({ description: 'Package IDs; by default, the package or workspace you are in' }),
}
export const PACKAGE_ARG = { id: Args.string({ description: 'A package ID; by default, the package you are in' }) }
export const INSTALLED_ARG = {
  id: Args.string({ description: 'The ID or short name of an installed package, with #version if wanted' }),
}

/** The fields that oclif reads from a command. oclif's own `Command` class is avoided, since it loads all of oclif. */
export abstract class Command {
  declare static id: string
  declare static usage: string
  declare static summary: string
  declare static description?: string
  declare static examples: string[]
  static args: ArgInput = {}
  static flags: FlagInput = {}
  static baseFlags: FlagInput = {}
  static strict = false
}

/** A command only declares its flags and arguments. Running it returns a `Call`, which the entry then performs. */
export abstract class TpkgCommand extends Command {
  static override baseFlags = OUTPUT_FLAGS
  protected abstract readonly operation: OperationName
  private readonly ctor = this.constructor as typeof Command

  static run(this: new () => TpkgCommand, args: string[]): Promise<Call> {
    return new this().call(args)
  }

  /** The options that the positional arguments stand for. */
  protected words(packages: string[]): Call['options'] {
    return 'id' in this.ctor.args ? { packages } : { packages: this.atMost(0, packages) }
  }

  protected atMost(count: number, words: string[]): string[] {
    if (words.length <= count) return words
    throw new TpkgError('usage', `unexpected argument \`${words[count]}\``, {
      hint: `see \`tpkg ${this.ctor.id.replace(':', ' ')} --help\``,
    })
  }

  private async call(args: string[]): Promise<Call> {
    // The parser would take a value such as `-pthread` for a flag.
    const guarded = args.map((arg, i) =>
      args[i - 1] === '--link-args' ? ` ${arg}` : arg.replace(/^--link-args=/, '$& '),
    )
    const declared = { ...this.ctor.baseFlags, ...this.ctor.flags }
    const { flags, argv } = await parse(guarded, { flags: declared, strict: false })
    const { json, quiet, verbose, color, ...rest } = flags as Record<string, unknown> & Call['presentation']
    if ('explain' in declared && asksToExplain(process.env)) rest.explain = true
    const named = Object.entries(rest).map(([name, it]) => [camelCase(name), it])
    const options = { ...(Object.fromEntries(named) as Call['options']), ...this.words(argv.map(String)) }
    if (typeof options.linkArgs === 'string') options.linkArgs = options.linkArgs.trim()
    // Cargo lets these two be given several times.
    if (Array.isArray(options.messageFormat)) options.messageFormat = options.messageFormat.join()
    if (options.target) [options.targets, options.target] = [options.target, undefined]
    if (options.rustPathHack && !args.includes('--rust-path-hack')) options.shortR = true
    if (quiet && this.operation === 'test') options.quiet = true
    if (json && (String(options.messageFormat).includes('json') || options.watch)) {
      throw new TpkgError('usage', '--json prints one document, so it excludes --watch and --message-format json')
    }
    return { operation: this.operation, options, presentation: { json, quiet, verbose, color, explain: rest.explain } }
  }
}

/** What oclif and tpkg's own parser need of a command. */
export type CommandClass = Pick<typeof Command, 'id' | 'usage' | 'args'> & { run: (args: string[]) => Promise<Call> }
