import * as Args from '@oclif/core/args'
import type { Call } from '../invocation/perform'
import { TpkgCommand } from './base'

export default class Rustc extends TpkgCommand {
  static override summary = 'Run rustc with the libraries on the search path importable'
  static override description = 'Every argument goes to rustc as it is.'
  static override examples = ['tpkg rustc --edition 2024 main.rs']
  static override args = { args: Args.string({ description: "rustc's arguments" }) }

  protected readonly operation = 'rustc'

  protected override words(words: string[]): Call['options'] {
    return { args: words }
  }
}
