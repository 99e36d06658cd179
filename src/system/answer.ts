/** Asks a program a question again, for a fact that no file records, such as which compiler a shim leads to. */
import { spawnSync } from 'node:child_process'
import { fingerprint, type Env } from './facts'

/** `question` is the JSON of the directory, the program and its arguments. */
export function askAgain(question: string, env: Env): string {
  const [cwd, program = '', ...args] = JSON.parse(question) as string[]
  const { status, stdout } = spawnSync(program, args, {
    cwd,
    env,
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'ignore'],
  })
  return status === 0 ? fingerprint(stdout) : 'failed'
}
