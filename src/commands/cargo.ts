import * as Args from '@oclif/core/args'
import { TpkgError } from '../base/errors'
import { Command } from './base'

/** Declared only for the help and the manual. The entry gives `tpkg cargo` lines to `invocation/cargo/`, which parses them. */
export default class Cargo extends Command {
  static override summary = "Stand in for Cargo, with Cargo's arguments, exit codes and target directory"
  static override description =
    'tpkg carries out build, check, clippy, run, test, bench, doc and install. It hands every other line to Cargo, and any that needs what tpkg lacks.'
  static override examples = [
    'tpkg cargo build --release',
    'tpkg cargo +nightly test --workspace',
    'eval "$(tpkg env --cargo)"',
  ]
  static override args = { args: Args.string({ description: "Cargo's arguments" }) }

  static run(): Promise<never> {
    return Promise.reject(new TpkgError('usage', '`cargo` must be the first word after `tpkg`'))
  }
}
