/** The command lines that need all of oclif: help, completion, and those that cannot be parsed. */
import { Config, run } from '@oclif/core'
import { messageOf, TpkgError } from '../base/errors'
import { didYouMean, shellWord, unique } from '../base/text'
import { shipped } from '../files/shipped'
import { PROCESS_STREAMS } from '../ui/streams'
import { HELP_FLAGS, parseCommandLine, withoutProgramArguments } from './parse'

export { GroupedHelp as default } from './help'
export { COMMANDS } from './index'

/** `passed` is what followed `--`. Returns the exit code. */
export async function runCommandLine(own: string[], passed: string[]): Promise<number> {
  // oclif writes to `process.stdout`, and a pipe that has been closed, as by `head`, is no error.
  process.stdout.on('error', () => undefined)
  const config = await Config.load({ root: shipped('.'), userPlugins: false, devPlugins: false })
  if (own.length === 1 && ['--version', '-v', '-V', 'version'].includes(own[0] ?? '')) {
    PROCESS_STREAMS.stdout(`tpkg ${config.version}\n`)
    return 0
  }
  if (own.join(' ') === 'autocomplete ids') return (await import('../invocation/invocation')).printKnownIds()
  const args = own[0] === 'help' ? [...own.slice(1), '--help'] : withoutProgramArguments(own)
  try {
    checkCommand(config, args)
    // The entry dropped its parse error, so the line is parsed again to throw that here.
    await parseCommandLine(own, passed)
    await run(args, config)
  } catch (error) {
    if ((error as { oclif?: { exit?: number } }).oclif?.exit === 0) return 0
    const { refuse } = await import('../invocation/invocation')
    return refuse(error instanceof TpkgError ? error : usageError(config, args, error), {
      json: own.includes('--json'),
    })
  }
  if (/^autocomplete[ :]script bash$/.test(args.join(' ')))
    PROCESS_STREAMS.stdout(`source ${shellWord(shipped('templates/completion.bash'))};\n`)
  return 0
}

function checkCommand(config: Config, [first, second]: string[]): void {
  if (first === undefined || HELP_FLAGS.includes(first)) return
  const ids = config.commands.filter(({ hidden }) => !hidden).map(({ id }) => id.replace(':', ' '))
  const topic = !ids.includes(first) && ids.some((id) => id.startsWith(`${first} `))
  const asked = topic && second !== undefined && !second.startsWith('-') ? `${first} ${second}` : first
  if (ids.includes(asked) || (topic && asked === first)) return
  const known = unique([...ids, ...ids.map((id) => id.split(' ')[0] ?? id)])
  throw new TpkgError('usage', `there is no ${first.startsWith('-') ? 'flag' : 'command'} \`${asked}\``, {
    hint: `${didYouMean(asked, known)}\`tpkg --help\` lists the commands`,
  })
}

function usageError(config: Config, args: string[], error: unknown): TpkgError {
  const command = config.findCommand(args.slice(0, 2).join(':')) ?? config.findCommand(args[0] ?? '')
  const name = `tpkg ${command?.id.replace(':', ' ') ?? ''}`.trim()
  const help = `\`${name} --help\` lists its flags`
  const flag = (error as { flags?: string[] }).flags?.[0]?.replace(/=.*/s, '')
  if (flag === undefined) {
    const complaint = messageOf(error)
      .replace(/\s*See more help with --help/, '')
      .replace(/\s*\n\s*/g, ' ')
    return new TpkgError('usage', complaint.charAt(0).toLowerCase() + complaint.slice(1), { hint: help })
  }
  const has = ({ flags }: Config['commands'][number]): boolean =>
    Object.values(flags).some((it) => [`--${it.name}`, `-${it.char}`].includes(flag))
  const others = config.commands.filter(has).map(({ id }) => `\`${id.replace(':', ' ')}\``)
  const suggestion = didYouMean(
    flag,
    Object.keys(command?.flags ?? {}).map((it) => `--${it}`),
  )
  return new TpkgError('usage', `\`${name}\` has no flag \`${flag}\``, {
    hint: others.length > 0 ? `it is for ${others.join(', ')}` : suggestion + help,
  })
}
