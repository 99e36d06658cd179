import { TpkgCommand } from './base'
import { toggle, value } from './flags'

export default class Env extends TpkgCommand {
  static override summary = "Print the command that puts the workspaces' programs on PATH"
  static override description = `Use it as eval "$(tpkg env)", in fish as tpkg env | source, in PowerShell as tpkg env | Invoke-Expression, and in cmd as for /f "delims=" %i in ('tpkg env --shell cmd') do @call %i.`
  static override examples = ['tpkg env', 'tpkg env --shell fish', 'tpkg env --json']
  static override flags = {
    cargo: toggle('Also put a `cargo` on PATH that runs `tpkg cargo`; under GitHub Actions, for later steps too'),
    shell: value(
      'bash|zsh|fish|powershell|cmd',
      'The shell to write for; by default, $SHELL, or else PowerShell on Windows',
      { options: ['bash', 'zsh', 'fish', 'powershell', 'cmd'] },
    ),
  }

  protected readonly operation = 'env'
}
