/** What a script or a macro was seen to do beyond its own sources and outputs. */
import { isText, isTexts, listOf, oneOf, optional, shaped } from '../../base/shapes'

/** `process`: it reached for another process, or for a socket that has no path. */
export type ActKind = 'run' | 'read' | 'write' | 'env' | 'network' | 'process'

export interface Act {
  kind: ActKind
  /** A program's name, a path, a variable's name or an address. */
  subject: string
  /** For a variable this means that it is hidden, whether or not it is set. */
  isDenied?: true
  /** The path that must be granted for a denied write, if that is not the subject. */
  needs?: string
  /** It looked at a path that tpkg had made only to grant it, and wrote nothing there, as if its work were done. */
  isMisled?: true
  /** The names of the macros' packages that may have done it. Without any, it is an act of the unit's own package. */
  macros?: string[]
}

export const isActs = listOf(
  shaped<Act>({
    kind: oneOf('run', 'read', 'write', 'env', 'network', 'process'),
    subject: isText,
    needs: optional(isText),
    macros: optional(isTexts),
  }),
)

/** A result depends on a file that it was denied, and the digest of a secret must not leave the machine. */
export function keepDenialsHere(recorder: { machineOnly: boolean }, acts: Act[] = []): void {
  recorder.machineOnly ||= acts.some(({ kind, isDenied }) => isDenied && kind !== 'env')
}

/** The hint for a unit that failed, if any of these commands may help it. */
export function grantHint(commands: string[]): string | undefined {
  const [first] = commands
  return (
    first &&
    `it was refused something; if you trust it, run \`${first}\`${commands.length > 1 ? ' and the others above' : ''}`
  )
}
