import { Args } from '@oclif/core'
import type { Call } from '../invocation/perform'
import { TpkgCommand } from './base'
import { COMPILE_FLAGS, PROGRAM_FLAGS } from './flags'

export default class Run extends TpkgCommand {
  static override summary = 'Build a program and run it'
  static override description =
    "Arguments after the ID, or after --, go to the program, and its exit code is tpkg's. A single .rs file or a remote ID runs without being installed."
  static override examples = [
    'tpkg run',
    'tpkg run hello -- --name world',
    'tpkg run script.rs',
    'tpkg run github.com/x/y#1.2',
  ]
  static override args = {
    id: Args.string({ description: 'A package ID or a .rs file; by default, the package you are in' }),
  }
  static override flags = { ...COMPILE_FLAGS, ...PROGRAM_FLAGS }

  protected readonly operation = 'run'

  protected override words(words: string[]): Call['options'] {
    return { packages: words.slice(0, 1), args: words.slice(1) }
  }
}
