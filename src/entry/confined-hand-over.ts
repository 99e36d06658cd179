/** Cargo confines nothing. So where confinement is on, it gets only the lines that build nothing. */
import { asksToConfine, findPermissionsFile } from '../execute/confine/setting'
import { displayPath } from '../files/paths'
import { lstatOf, realpathOf } from '../files/status'
import { resolve } from '../os/path'

const BUILD_NOTHING =
  `add clean config fetch fmt generate-lockfile help info init locate-project login logout metadata new owner
  pkgid read-manifest remove report rm search tree uninstall update vendor verify-project version yank`.split(/\s+/)
const TAKE_A_VALUE = ['--color', '--config', '--explain', '-C', '-Z']

/** What turns confinement on for a line, if anything does. */
export function confinedBy(args: string[]): string | undefined {
  const cwd = process.cwd()
  const named = args.flatMap((arg, i) => {
    const [, flag, attached] = /^(--manifest-path|--path|-m|-C)=?(.*)/s.exec(arg) ?? []
    return flag ? realpathOf(resolve(attached || (args[i + 1] ?? ''))) : []
  })
  const file = findPermissionsFile([...named, cwd], (path) => lstatOf(path) !== undefined)
  if (file !== undefined) return `\`${displayPath({ cwd }, file)}\``
  return asksToConfine((name) => process.env[name]) ? 'TPKG_CONFINE' : undefined
}

export function buildsNothing(args: string[]): boolean {
  const at = args.findIndex((arg, i) => !/^[-+]/.test(arg) && !TAKE_A_VALUE.includes(args[i - 1] ?? ''))
  if (at < 0) return true
  const [command = '', ...rest] = args.slice(at)
  if (BUILD_NOTHING.includes(command) || ['-h', '--help'].includes(rest.join(' '))) return true
  return ['package', 'publish'].includes(command) && rest.some((arg) => ['--no-verify', '--list'].includes(arg))
}
