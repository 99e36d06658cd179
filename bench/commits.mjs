// What the two replays of a repository's history share.
import { execFileSync } from 'node:child_process'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'

export const git = (cwd, ...args) => execFileSync('git', args, { cwd, encoding: 'utf8' }).trim()

/**
 * Reads `REPOSITORY [--count N] [--to COMMIT]` and the options with these defaults. `commits` are the last that touch `paths`,
 * oldest first, after the one before them.
 */
export function readHistory(defaults, paths) {
  const options = Object.entries({ to: 'HEAD', ...defaults }).map(([name, it]) => [
    name,
    { type: 'string', default: it },
  ])
  const { values, positionals } = parseArgs({ options: Object.fromEntries(options), allowPositionals: true })
  if (positionals.length !== 1) throw new Error('name one repository')
  const repository = resolve(positionals[0])
  const most = `--max-count=${Number(values.count) + 1}`
  const commits = git(repository, 'log', '--first-parent', '--reverse', '--format=%h', most, values.to, '--', ...paths)
  return { values, repository, commits: commits.split('\n') }
}

/** The verdict on each test. A doc test is named without the words that tell how it was compiled. */
export function verdictsIn(stdout) {
  const lines = stdout.split('\n').filter((line) => /^test .* \.\.\. (ok|FAILED|ignored)/.test(line))
  return lines.map((line) => line.replace(/ - (compile|should panic) /, ' ')).sort()
}
