/** `tpkg cargo`: carries out a Cargo command line, or says that Cargo has to. */

import { isBuildFailure, toTpkgError, type ErrorCode, type TpkgError } from '../../base/errors'
import { SNAPSHOT_COMMANDS } from '../../snapshot/file'
import { PROCESS_STREAMS } from '../../ui/streams'
import { carryOut, startRun, type Invocation } from '../perform'
import { expandAliases, isBuiltIn } from './aliases'
import { COMMAND_FLAGS, parseCommand, type CargoCommand, type FlagValues } from './grammar'
import { translate } from './translate'

/** The line goes to Cargo as it was typed, or to a plug-in, with the arguments that Cargo would give it. */
export interface HandOver {
  plugIn?: { name: string; args: string[] }
  /** tpkg's own error, for where Cargo may not take over. */
  reason?: string
  /** What to say if it does. */
  note?: string
}

/** Cargo's exit code for every failure of its own. */
const FAILURE = 101
/** rustup ships these, and they must find the Cargo of their own toolchain. */
const TOOLCHAIN_PLUG_INS = ['fmt', 'miri']
/** After these errors, Cargo does what tpkg could not. After any other it is expected to refuse too, in its own words. */
const SHORTCOMINGS: ErrorCode[] = ['unsupported', 'internal', 'io', 'tool-not-found']

export async function standInForCargo(
  args: string[],
  invocation: Omit<Invocation, 'call'>,
): Promise<number | HandOver> {
  const commandRun = startRun(invocation)
  const { reader } = commandRun
  const context = { cwd: process.cwd(), reader, signal: undefined, emit: () => undefined }
  let quiet = args.includes('-q') || args.includes('--quiet')
  const report = reader.env('TPKG_REPORT') === '1'
  const handOver = (error: TpkgError): HandOver => {
    const isTold = !quiet && !isQuestion(args) && (report || SHORTCOMINGS.includes(error.code))
    return {
      reason: [error.message, ...error.details, ...(error.hint ? [`hint: ${error.hint}`] : [])].join('\n  '),
      note: isTold ? `note: handing over to Cargo: ${error.message.split('\n')[0]}\n` : undefined,
    }
  }

  try {
    const {
      flags,
      words: [command = '', ...rest],
    } = await expandAliases(context, args)
    if (!isCarriedOut(command)) {
      const isPlugIn = !isBuiltIn(command) && !TOOLCHAIN_PLUG_INS.includes(command) && areForCargoAlone(flags)
      return isPlugIn ? { plugIn: { name: `cargo-${command}`, args: [command, ...rest] } } : {}
    }
    const call = await translate(context, command, parseCommand(command, rest, flags))
    Object.assign(call.presentation, { asCargo: true, report })
    quiet = call.presentation.quiet ?? false
    const isFinal = (error: TpkgError): boolean =>
      isBuildFailure(error) || ['cancelled', 'cannot-confine'].includes(error.code)
    const { code, error } = await carryOut(
      { ...invocation, call, snapshot: SNAPSHOT_COMMANDS.includes(call.operation) ? invocation.snapshot : undefined },
      commandRun,
      isFinal,
    )
    if (error) return error.code === 'cancelled' ? code : FAILURE
    if (code === 0 && PROCESS_STREAMS.hasLostOutput) return FAILURE
    // A test that a signal ended has no exit code to pass on.
    return code !== 0 && command !== 'run' && (call.options.noFailFast || code > 128) ? FAILURE : code
  } catch (error) {
    return handOver(toTpkgError(error))
  }
}

/** Whether Cargo would accept these flags before a plug-in's name. It passes none of them on. */
function areForCargoAlone({ config, color = 'auto', quiet, verbose }: FlagValues): boolean {
  return config === undefined && !(quiet && verbose) && ['auto', 'always', 'never'].includes(String(color))
}

function isCarriedOut(command: string): command is CargoCommand {
  return Object.hasOwn(COMMAND_FLAGS, command)
}

/** Whether a line only asks for help, a version or a list. Such a line is handed over without a note. */
function isQuestion(args: string[]): boolean {
  return (
    args.some((arg) => /^(-h|-v*Vv*|--(help|version|list|explain))$/.test(arg)) &&
    !(args.includes('install') && args.includes('--version'))
  )
}
