import { TpkgCommand } from './base'
import { toggle, value } from './flags'

export default class Env extends TpkgCommand {
  static override summary = "Print the command that puts the workspaces' programs on PATH"
  static override description = 'Use it as eval "$(tpkg env)", or in fish as tpkg env --shell fish | source.'
  static override examples = ['tpkg env', 'tpkg env --shell fish', 'tpkg env --json']
  static override flags = {
    cargo: toggle('Also put a `cargo` on PATH that runs `tpkg cargo`; under GitHub Actions, for later steps too'),
    shell: value('bash|zsh|fish', 'The shell to write for; by default, $SHELL', { options: ['bash', 'zsh', 'fish'] }),
  }

  protected readonly operation = 'env'
}
