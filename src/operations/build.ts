import type { Emit } from '../unit/unit'
import type { Variation } from '../plan/planner'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { runBuild, type BuildResult, type BuildRequest } from '../pipeline/build'
import type { CompileOptions, WatchOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { watching } from '../pipeline/watch'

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
  intent: BuildRequest['intent'],
  variation: Variation,
): Promise<BuildResult & { stdout?: string }> {
  const cargoMessages = options.messageFormat === 'json'
  const request: BuildRequest = {
    intent,
    cargoMessages,
    everywhere: true,
    plan: (planner) => planner.targets(variation),
  }
  return watching(outer, options, async (context) => {
    const finished = (success: boolean): unknown =>
      cargoMessages && context.emit({ type: 'cargo-message', message: { reason: 'build-finished', success } })
    try {
      const { value, result } = await withCache(context, options, (session) =>
        runBuild(session, options, request, async ({ targets, scheduler }) => {
          if (variation.emit !== 'pretty') return {}
          const results = await Promise.all(targets.map(({ unit }) => scheduler.resultOf(unit)))
          return { stdout: results.map(({ stdout }) => stdout).join('') }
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
