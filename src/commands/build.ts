import { PACKAGES_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS, TARGET_FLAGS, toggle, WATCH_FLAG } from './flags'

export default class Build extends TpkgCommand {
  static override summary = 'Build packages and their dependencies'
  static override description =
    'Leaves the results in build/<triple>/<id>/ of every workspace that holds the package. Builds all four crates of a plain package, and the default targets of a Cargo package.'
  static override examples = [
    'tpkg build',
    'tpkg build tools/... --release',
    'tpkg build --explain',
    'tpkg build --watch',
  ]
  static override args = PACKAGES_ARG
  static override flags = {
    'no-link': toggle('Leave an object file, <name>.o'),
    assembly: toggle('Leave assembly, <name>.s', { char: 'S' }),
    'emit-llvm': toggle('Leave LLVM bitcode, <name>.bc; with -S, <name>.ll'),
    'no-trans': toggle('Type-check only'),
    'parse-only': toggle('Parse only'),
    pretty: toggle('Print the source as rustc reads it'),
    ...WATCH_FLAG,

    ...COMPILE_FLAGS,
    ...TARGET_FLAGS,
  }

  protected readonly operation = 'build'
}
