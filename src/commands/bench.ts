import { PACKAGES_ARG, TpkgCommand } from './base'
import { TEST_FLAGS } from './flags'

export default class Bench extends TpkgCommand {
  static override summary = 'Build benchmarks optimised and run them'
  static override description = '#[bench] works on stable Rust. Arguments after -- go to the benchmarks.'
  static override examples = ['tpkg bench', 'tpkg bench greeting -- sort']
  static override args = PACKAGES_ARG
  static override flags = TEST_FLAGS

  protected readonly operation = 'bench'
}
