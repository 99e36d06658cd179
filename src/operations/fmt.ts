import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { variableName } from '../cargo/config'
import type { Context } from '../inputs/context'
import { inferredCrates, scriptOf } from '../packages/crates'
import { isFetched, type Located } from '../packages/located'
import { findRoots } from '../packages/roots'
import type { PackageOptions, ProgramOptions } from '../pipeline/options'
import { runProgram, type ProgramResult } from '../pipeline/programs'
import { withCache } from '../pipeline/session'
import { openProject, type Project } from '../plan/project'
import { requireTool } from '../toolchain/rustc'

export interface FmtOptions extends PackageOptions, ProgramOptions {
  /** Change nothing, and fail if anything would change. */
  check?: boolean
}

/** Runs rustfmt on every crate of the packages. For a Cargo package that is `cargo fmt`. */
export function fmt(context: Context, options: FmtOptions): Promise<ProgramResult> {
  return withCache(context, { offline: true }, async (session) => {
    const project = await openProject(session, { offline: true })
    const { toolchain } = await project.cargo()
    const tool = (name: string): string =>
      requireTool(session, toolchain, name, 'run `rustup component add rustfmt`', variableName(name))
    const flags = [...(options.check ? ['--check'] : []), ...(options.args ?? [])]
    const total: ProgramResult = { exitCode: 0, stdout: '', stderr: '' }

    for (const root of await findRoots(project, options.packages ?? [])) {
      if (isFetched(root)) throw new TpkgError('usage', `\`${root.id}\` is fetched, and not yours to format`)
      const commands =
        root.kind === 'cargo'
          ? [
              {
                program: tool('cargo'),
                args: ['fmt', ...(root.member ? ['--package', root.member] : []), '--', ...flags],
              },
            ]
          : [...filesByEdition(project, root)].map(([edition, files]) => ({
              program: tool('rustfmt'),
              args: [`--edition=${edition}`, ...flags, ...files],
            }))
      for (const command of commands) {
        const { exitCode, stdout, stderr } = await runProgram(
          session,
          { ...command, cwd: root.dir, env: toolchain.env },
          options,
        )
        total.exitCode ||= exitCode
        total.stdout += stdout
        total.stderr += stderr
      }
    }
    return total
  })
}

function filesByEdition({ session, sources }: Project, root: Located): Map<string, string[]> {
  const crates = [...inferredCrates(session.reader, sources, root), scriptOf(session.reader, root) ?? []].flat()
  const [usual = '2024', ...editions] = [crates[0], ...crates].map(
    (crate) => crate && sources.crate(crate.source).edition,
  )
  const files = new Map<string, string[]>()
  crates.forEach(({ kind, source }, i) =>
    remembered(files, editions[i] ?? (kind === 'script' ? '2024' : usual), () => []).push(source),
  )
  return files
}
