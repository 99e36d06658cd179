/** Replaces this process with a program, which so keeps its process ID, its parent and its place at the terminal. */
import { attempt } from '../base/attempt'
import type { Inheritance } from '../inputs/context'
import { os } from '../os'
import type { Command, Env } from '../os/operating-system'
import { launcherError, launcherInput, type Launcher } from './launcher'
import { plainCaller, runProcess, tryToStart, type Exit } from './run'
import { withAllVariables } from './spawn'
import { throughShell } from './through-shell'

/** The function of the addon. It returns an error's number. */
type Become = (words: Buffer, variables: Buffer) => number
/** Node has this from 22.15 on. */
type Execve = (program: string, args: string[], env: Env) => never

/** The program starts in this process's directory. Where it has to be a child after all, this returns how it ended. */
export async function become(
  command: Command,
  environment: Env,
  inheritance: Inheritance,
  launcher: Launcher,
): Promise<Exit> {
  const whole = withAllVariables(command, environment)
  const addon = load(await launcher.file('addon'))
  if (addon) {
    launcher.close()
    return tryToStart(command, () => {
      const { words, variables } = launcherInput(whole, inheritance)
      throw launcherError(addon(listOf(words), listOf(variables.map((entry) => entry.join('=')))))
    })
  }
  // Node's own way closes descriptors, and aborts if it fails, which starting the shell does not.
  const { execve } = process as { execve?: Execve }
  const shell = os.hasExec && inheritance.descriptors.length === 0 && throughShell(whole, inheritance)
  if (execve && shell) {
    launcher.close()
    execve(shell.program, [shell.program, ...shell.args], shell.env ?? {})
  }
  return runProcess(plainCaller(environment, inheritance), command, { mode: 'foreground', inherits: true })
}

function load(file: string | undefined): Become | undefined {
  const module = { exports: {} }
  if (file) attempt(() => process.dlopen(module, file))
  return typeof module.exports === 'function' ? (module.exports as Become) : undefined
}

function listOf(strings: string[]): Buffer {
  return Buffer.from(strings.map((it) => `${it}\0`).join(''))
}
