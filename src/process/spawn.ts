/** Starts a child with its share of what tpkg inherited. Node alone would reset its signals and spoil its bytes. */
import type { Readable } from 'node:stream'
import { hasStrayBytes, replaceStrayBytes } from '../base/bytes'
import type { Inheritance } from '../inputs/context'
import { os } from '../os'
import type { Command, Env, ProcessState } from '../os/operating-system'
import { launcherError, launcherInput } from './launcher'
import { inheritedJobserver, jobserverVariables, withoutJobserver } from './make-flags'
import { ignoredEndings } from './signals'
import { throughShell } from './through-shell'

export type Stdio = ('ignore' | 'pipe' | number)[]
type Child = ReturnType<typeof os.spawn>

/** Does all that takes time, and returns the function that starts a compiler, a script or another tool of a build. */
export async function prepareTool(
  command: Command,
  stdio: Stdio,
  environment: Env,
  inheritance?: Inheritance,
): Promise<() => Child> {
  const env = { ...withoutJobserver(environment), ...command.env }
  const { ignored = [] } = inheritance ?? {}
  const withstood = ignoredEndings(inheritance)
  const launcher = withstood.length > 0 && (await inheritance?.launcher())
  // Without the launcher, only a session of its own keeps a hang-up from the child.
  if (!launcher) return () => os.spawn({ ...command, env }, stdio, { detached: withstood.includes('SIGHUP') })
  // A result is keyed by the text of its arguments and variables, so that is all that a tool may get.
  const asText = (text: string): string => replaceStrayBytes(text, () => '\ufffd')
  const entries = Object.entries(env).map(([name, value]) => [asText(name), value && asText(value)] as const)
  const plain = { ...command, args: command.args.map(asText), env: Object.fromEntries(entries) }
  return () => throughLauncher(launcher, plain, stdio, { ignored, blocked: [], descriptors: [] })
}

/** As `prepareTool`, for one of the user's programs. `standard` is its first three descriptors. */
export async function prepareProgram(
  command: Command,
  standard: Stdio,
  environment: Env,
  inheritance: Inheritance,
): Promise<() => Child> {
  const whole = withAllVariables(command, environment)
  const stdio = [...standard]
  for (const descriptor of inheritance.descriptors) {
    while (stdio.length < descriptor) stdio.push('ignore')
    stdio[descriptor] = descriptor
  }
  if (!needsLauncher(whole, inheritance)) return () => os.spawn(whole, stdio)
  const launcher = await inheritance.launcher()
  return () =>
    launcher
      ? throughLauncher(launcher, whole, stdio, inheritance)
      : os.spawn(throughShell(whole, inheritance) ?? whole, stdio)
}

/** The command of one of the user's programs, with all the variables that it gets. */
export function withAllVariables(command: Command, environment: Env): Command {
  const jobserver = inheritedJobserver(environment)
  return { ...command, env: { ...environment, ...(jobserver && jobserverVariables(jobserver)), ...command.env } }
}

function needsLauncher({ args, env = {} }: Command, { ignored, blocked, openFiles }: ProcessState): boolean {
  return (
    ignored.length + blocked.length > 0 ||
    (openFiles !== undefined && openFiles !== os.openFileLimit()) ||
    [...args, ...Object.entries(env).flat()].some((text) => hasStrayBytes(text ?? ''))
  )
}

/** If the launcher cannot start the program, the child emits the error that Node would have. */
function throughLauncher(launcher: string, command: Command, stdio: Stdio, state: ProcessState): Child {
  const { words, variables } = launcherInput(command, state)
  const report = stdio.length
  const child = os.spawn(
    { program: launcher, args: [String(report), ...words], cwd: command.cwd, env: Object.fromEntries(variables) },
    [...stdio, 'pipe'],
  )
  const reported = child.stdio?.[report] as Readable | undefined
  reported?.on('data', ([number = 0]: Buffer) => child.emit('error', launcherError(number)))
  return child
}
