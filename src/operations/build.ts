import { TpkgError } from '../base/errors'
import { runBuild } from '../pipeline/build'
import type { CompileOptions, WatchOptions } from '../pipeline/options'
import type { BuildRequest, BuildResult } from '../pipeline/request'
import { withCache, type OperationContext } from '../pipeline/session'
import { watching } from '../pipeline/watch'
import type { Variation } from '../plan/planner'
import type { Emit } from '../unit/unit'

export interface BuildOptions extends CompileOptions, WatchOptions {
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
  /** @internal Compile the targets as `test` or `bench` would, as `cargo rustc` does for those profiles. */
  intent?: 'test' | 'bench'
}

export interface CheckOptions extends CompileOptions, WatchOptions {
  /** Lint the named packages with Clippy. */
  clippy?: boolean
  /** Arguments for Clippy, such as `['-D', 'warnings']`. */
  args?: string[]
}

export interface ClippyOptions extends Omit<CheckOptions, 'clippy'> {
  /** Lint the named packages only, and not the other members of a Cargo workspace that they depend on. */
  noDeps?: boolean
}

export async function build(
  context: OperationContext,
  options: BuildOptions,
): Promise<BuildResult & { stdout?: string }> {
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
  return compile(context, options, noTrans ? 'check' : (options.intent ?? 'build'), {
    emit: emits.find(([asked]) => asked)?.[1],
  })
}

export function check(context: OperationContext, options: CheckOptions): Promise<BuildResult> {
  const { clippy, args = [] } = options
  if (!clippy && args.length > 0)
    throw new TpkgError('usage', '`tpkg check` takes arguments after `--` only with --clippy')
  return compile(context, options, 'check', { clippy: clippy ? { members: false, args } : undefined })
}

export function clippy(context: OperationContext, options: ClippyOptions): Promise<BuildResult> {
  const { noDeps, args = [] } = options
  const members = !noDeps && !args.includes('--no-deps')
  return compile(context, options, 'check', { clippy: { members, args: args.filter((arg) => arg !== '--no-deps') } })
}

function compile(
  outer: OperationContext,
  options: CompileOptions & WatchOptions,
  intent: BuildRequest['intent'],
  variation: Variation,
): Promise<BuildResult & { stdout?: string }> {
  const request: BuildRequest = {
    intent,
    everywhere: true,
    variation,
    plan: (planner) => planner.targets(variation),
  }
  return watching(outer, options, async (context) => {
    const { value, result } = await withCache(context, options, (session) =>
      runBuild(session, options, { ...request, commandRun: context.commandRun }, async ({ targets, scheduler }) => {
        if (variation.emit !== 'pretty') return {}
        const results = await Promise.all(targets.map(({ unit }) => scheduler.resultOf(unit)))
        return { stdout: results.map(({ stdout }) => stdout).join('') }
      }),
    )
    return { ...result, ...value }
  })
}
