import { Args, Command } from '@oclif/core'
import type { Call } from '../invocation/perform'
import type { OperationName } from '../operations/all'
import { TpkgError } from '../system/errors'
import { camelCase } from '../system/text'
import { OUTPUT_FLAGS } from './flags'

export const PACKAGES_ARG = {
  id: Args.string({ description: 'Package IDs; by default, the package or workspace you are in' }),
}
export const PACKAGE_ARG = { id: Args.string({ description: 'A package ID; by default, the package you are in' }) }
export const INSTALLED_ARG = {
  id: Args.string({ description: 'The ID or short name of an installed package, with #version if wanted' }),
}

/** A command only says what its flags and words mean. Running one yields the call for the entry to perform. */
export abstract class TpkgCommand extends Command {
  static override baseFlags = OUTPUT_FLAGS
  static override strict = false
  protected abstract readonly operation: OperationName

  /** The options that the words on the command line stand for. */
  protected words(packages: string[]): Call['options'] {
    return 'id' in this.ctor.args ? { packages } : { packages: this.atMost(0, packages) }
  }

  protected atMost(count: number, words: string[]): string[] {
    if (words.length <= count) return words
    throw new TpkgError('usage', `unexpected argument \`${words[count]}\``, {
      hint: `see \`tpkg ${this.id?.replace(':', ' ')} --help\``,
    })
  }

  async run(): Promise<Call> {
    // The parser would take a value such as `-pthread` for a flag.
    const guarded = this.argv.map((arg, i) =>
      this.argv[i - 1] === '--link-args' ? ` ${arg}` : arg.replace(/^--link-args=/, '$& '),
    )
    const { flags, argv } = await this.parse(
      { flags: this.ctor.flags, baseFlags: OUTPUT_FLAGS, strict: false },
      guarded,
    )
    const { json, quiet, verbose, color, ...rest } = flags as Record<string, unknown> & Call['presentation']
    const named = Object.entries(rest).map(([name, it]) => [camelCase(name), it])
    const options = { ...(Object.fromEntries(named) as Call['options']), ...this.words(argv.map(String)) }
    if (typeof options.linkArgs === 'string') options.linkArgs = options.linkArgs.trim()
    // Cargo lets these two be given several times.
    if (Array.isArray(options.messageFormat)) options.messageFormat = options.messageFormat.join()
    if (options.target) [options.targets, options.target] = [options.target, undefined]
    if (options.rustPathHack && !this.argv.includes('--rust-path-hack')) options.shortR = true
    if (quiet && this.operation === 'test') options.quiet = true
    if (json && (String(options.messageFormat).includes('json') || options.watch)) {
      throw new TpkgError('usage', '--json prints one document, so it excludes --watch and --message-format json')
    }
    return { operation: this.operation, options, presentation: { json, quiet, verbose, color, explain: rest.explain } }
  }

  protected override catch(error: Error): Promise<never> {
    return Promise.reject(error)
  }
}
