/** Installs the packages of one `tpkg cargo install`. As under Cargo, one that fails does not stop the others. */
import { isBuildFailure, toTpkgError, TpkgError } from '../base/errors'
import { delimiter } from '../os/path'
import type { Session } from '../workcache/cache'
import { installAsCargo } from './install-as-cargo'
import type { InstallOptions } from './options'
import type { BuildResult } from './request'

/** Each of `installs` names one package. */
export async function installSeveral(session: Session, installs: InstallOptions[]): Promise<BuildResult> {
  const total: BuildResult = { units: [] }
  const done: string[] = []
  const failed: string[] = []
  let dir: string | undefined
  for (const options of installs) {
    const name = options.packages?.join().replace(/^crate:|#.*/g, '') ?? ''
    try {
      const { units, binDir } = await installAsCargo(session, options)
      total.units.push(...units)
      dir ??= binDir
      done.push(name)
    } catch (caught) {
      const error = toTpkgError(caught)
      // While nothing has been compiled, the whole line can still go to Cargo.
      const isCargos = !isBuildFailure(error) && total.units.length + failed.length === 0
      if (installs.length === 1 || isCargos || error.code === 'cancelled') throw error
      session.emit({ type: 'failure', error })
      failed.push(name)
    }
  }
  const outcomes = [
    done.length > 0 && `Successfully installed ${done.join(', ')}!`,
    failed.length > 0 && `Failed to install ${failed.join(', ')} (see error(s) above).`,
  ]
  if (installs.length > 1)
    session.emit({ type: 'status', verb: 'Summary', subject: outcomes.filter(Boolean).join(' ') })
  if (dir !== undefined && !(session.reader.env('PATH') ?? '').split(delimiter).includes(dir)) {
    const message = `be sure to add \`${dir}\` to your PATH to be able to run the installed binaries`
    session.emit({ type: 'warning', message })
  }
  if (failed.length > 0) throw new TpkgError('compile-failed', 'some crates failed to install')
  return total
}
