import { readFileSync, writeFileSync } from 'node:fs'
import { TpkgError } from '../base/errors'
import { didYouMean, quoted } from '../base/text'
import { join } from '../os/path'
import type { Build } from '../pipeline/request'
import { scriptCommand } from '../execute/script/command'
import { directiveLines, parseScriptOutput } from '../execute/script/directives'
import type { Context } from '../inputs/context'
import { scriptOf } from '../packages/crates'
import type { Located } from '../packages/located'
import { installForScript, mayNotInstall, runBuild } from '../pipeline/build'
import { stageOptions, type CompileOptions, type ProgramOptions } from '../pipeline/options'
import { runProgram } from '../pipeline/programs'
import { withCache } from '../pipeline/session'
import { buildWorkspace } from '../plan/context'
import { removeBuilt } from '../workspace/build-tree'
import { buildTree } from '../workspace/layout'
import { build as buildPackages } from './build'
import type { RunResult } from './run'

export interface DoOptions extends CompileOptions, ProgramOptions {
  /** The name in `#[pkg_do(…)]`. */
  command: string
}

export function doCommand(context: Context, options: DoOptions): Promise<RunResult> {
  return withCache(context, options, async (session) => {
    const { value, result } = await runBuild(
      session,
      options,
      { intent: 'build', plan: () => Promise.resolve([]) },
      async (build) => {
        const { planner, scheduler, project, run } = build
        const root = packageWithCommand(build, options.command)
        const unit = await planner.plain().script(root)
        if (!unit?.program) throw new Error('the script has gone')
        await run([unit.program])
        const dependencyOutputs = await scheduler.dependencyOutputs(unit)
        const outDir = session.cache.scratch.next()
        const command = scriptCommand(scheduler.buildContext, unit, dependencyOutputs, outDir)
        const sandbox = scheduler.buildContext.sandboxOf(unit, dependencyOutputs)
        return { root, command, sandbox, outDir, workspace: buildWorkspace(project, root) }
      },
    )

    // The command's stdout is the user's, so what it asks of tpkg goes to a file.
    const { root, command, sandbox, outDir, workspace } = value
    const asked = join(session.cache.scratch.next(), 'directives')
    writeFileSync(asked, '')
    const env = { ...command.env, TPKG_DO: options.command, TPKG_DIRECTIVES: asked }
    const ended = await sandbox.run({ ...command, args: options.args ?? [], env }, { writes: [outDir, asked] }, (it) =>
      runProgram(session, it, options),
    )
    if (sandbox.rights) sandbox.report(sandbox.acts())
    const { requests } = parseScriptOutput(ended.exitCode === 0 ? directiveLines(readFileSync(asked, 'utf8')) : [], '')
    for (const { name, value: id } of requests) {
      if (name === 'clean') await removeBuilt(session, buildTree(workspace), (file) => file.package === root.id)
      else if (name === 'install' && sandbox.rights) throw mayNotInstall(root, id)
      else if (name === 'install') await installForScript(session, id, root, stageOptions(options).scriptInstalls)
      else result.units.push(...(await buildPackages(context, options)).units)
    }
    return { ...result, ...ended }
  })
}

function packageWithCommand({ roots, project }: Build, command: string): Located {
  const commandsOf = (pkg: Located): string[] | undefined => {
    const script = pkg.kind === 'plain' ? scriptOf(project.session.reader, pkg) : undefined
    return script && project.sources.file(script.source)?.scan.commands.map(({ name }) => name)
  }
  const [only, another] = roots.filter((pkg) => commandsOf(pkg)?.includes(command))
  if (only && !another) return only
  if (only) {
    throw new TpkgError('ambiguous-package', `several packages have the command \`${command}\``, {
      hint: `name one: \`tpkg do ${only.id} ${command}\``,
    })
  }
  const ids = quoted(roots.map(({ id }) => id))
  if (!roots.some(commandsOf))
    throw new TpkgError('no-such-target', `${ids} has no package script`, {
      hint: '`tpkg init --script` adds a `pkg.rs`',
    })
  const known = roots.flatMap((pkg) => commandsOf(pkg) ?? [])
  throw new TpkgError('no-such-target', `the script of ${ids} has no command \`${command}\``, {
    hint:
      known.length > 0
        ? `${didYouMean(command, known)}It has ${quoted(known)}`
        : `mark a function with \`#[pkg_do(${command})]\``,
  })
}
