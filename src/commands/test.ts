import { PACKAGES_ARG, TpkgCommand } from './base'
import { TEST_FLAGS, toggle, WATCH_FLAG } from './flags'

export default class Test extends TpkgCommand {
  static override summary = 'Build and run tests'
  static override description =
    'Runs test.rs, the tests inside lib.rs and main.rs, and doc tests; for a Cargo package, all that cargo test runs. Inside a package, a word that names no package is a filter. Other arguments for the tests go after --.'
  static override examples = ['tpkg test', 'tpkg test greeting -- parses --nocapture', 'tpkg test --watch']
  static override args = PACKAGES_ARG
  static override flags = {
    doc: toggle('Run only the doc tests'),
    cached: toggle('Do not run again what has passed, while all that it read is the same'),
    parallel: toggle('Run test programs and doc tests side by side, each as soon as it is built'),
    ...WATCH_FLAG,
    ...TEST_FLAGS,
  }

  protected readonly operation = 'test'
}
