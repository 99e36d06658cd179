import type { Emit } from '../execute/unit'
import type { Variation } from '../plan/planner'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { building, type BuildResult, type Job } from './building'
import { scriptInstaller } from './install'
import type { CompileOptions, WatchOptions } from './options'
import { withCache } from './session'
import { watching } from './watch'

interface MessageOptions extends CompileOptions, WatchOptions {
  /** `json` reports diagnostics and artifacts as `cargo-message` events. */
  messageFormat?: 'human' | 'json'
}

export interface BuildOptions extends MessageOptions {
  /** Leave object files. */
  noLink?: boolean
  /** Leave assembly; with `emitLlvm`, LLVM's. */
  assembly?: boolean
  /** Leave LLVM bitcode. */
  emitLlvm?: boolean
  /** Type-check only. */
  noTrans?: boolean
  parseOnly?: boolean
  /** Pretty-print the source, as `output` events and as the result's `stdout`. */
  pretty?: boolean
}

export interface CheckOptions extends MessageOptions {
  /** Lint the named packages with Clippy. */
  clippy?: boolean
}

export async function build(context: Context, options: BuildOptions): Promise<BuildResult & { stdout?: string }> {
  const { noLink, assembly, emitLlvm, noTrans, parseOnly, pretty } = options
  if ([noLink, assembly || emitLlvm, noTrans, parseOnly, pretty].filter(Boolean).length > 1) {
    throw new TpkgError('usage', 'choose one of --no-link, -S or --emit-llvm, --no-trans, --parse-only and --pretty')
  }
  const emits: [boolean | undefined, Emit][] = [
    [assembly && emitLlvm, 'llvm-ir'],
    [emitLlvm, 'llvm-bc'],
    [assembly, 'asm'],
    [noLink, 'obj'],
    [parseOnly, 'parse'],
    [pretty, 'pretty'],
  ]
  return compile(context, options, noTrans ? 'check' : 'build', { emit: emits.find(([asked]) => asked)?.[1] })
}

export function check(context: Context, options: CheckOptions): Promise<BuildResult> {
  return compile(context, options, 'check', { clippy: options.clippy })
}

function compile(
  outer: Context,
  options: MessageOptions,
  intent: Job['intent'],
  variation: Variation,
): Promise<BuildResult & { stdout?: string }> {
  const cargoMessages = options.messageFormat === 'json'
  const job: Job = { intent, cargoMessages, everywhere: true, install: scriptInstaller(options) }
  return watching(outer, options, async (context) => {
    const finished = (success: boolean): unknown =>
      cargoMessages && context.emit({ type: 'cargo-message', message: { reason: 'build-finished', success } })
    try {
      const { value, result } = await withCache(context, options, (session) =>
        building(session, options, job, async ({ planner, make, scheduler }) => {
          const targets = await planner.targets(variation)
          await make(targets)
          if (variation.emit !== 'pretty') return {}
          return {
            stdout: (await Promise.all(targets.map(({ unit }) => scheduler.product(unit))))
              .map(({ stdout }) => stdout)
              .join(''),
          }
        }),
      )
      finished(true)
      return { ...result, ...value }
    } catch (error) {
      finished(false)
      throw error
    }
  })
}
