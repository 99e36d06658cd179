/** How a script is started: its program, its variables and its `OUT_DIR`. */
import { join } from 'node:path'
import type { Command } from '../../os/operating-system'
import type { ScriptUnit } from '../../unit/unit'
import { unitDir } from '../../workspace/build-layout'
import type { BuildContext, DependencyOutputs, UnitResult } from '../artifacts'
import { libraryPathEnvironment } from '../rustc/arguments'

/** An `OUT_DIR` below `top`. Some scripts look at the names of the directories above it, so those are as under Cargo. */
export function outDirIn(top: string, { pkg, env, platform, layout }: ScriptUnit, suffix: string): string {
  const profile = join(top, 'target', platform.target ? platform.triple : '', env.PROFILE ?? 'debug')
  return join(unitDir(layout, profile, pkg.id.replaceAll('/', '-'), suffix), 'out')
}

/** The `OUT_DIR` of a script that runs in the checkout. As under Cargo, it keeps its files from one run to the next. */
export function checkoutOutDir({ checkoutState }: BuildContext, unit: ScriptUnit): string {
  const { targetDir, dir } = checkoutState
  const name = checkoutState.nameOf(unit)
  return targetDir ? join(targetDir.unitDir(unit, name), 'out') : outDirIn(dir, unit, name)
}

export function dependencyVariables({ deps }: DependencyOutputs): Record<string, string> {
  const entries = deps.flatMap(([{ unit }, result]) =>
    ((result as UnitResult).script?.metadata ?? []).map(([key, value]) => {
      const name = `DEP_${unit.type === 'script' ? unit.links : ''}_${key}`
      return [name.toUpperCase().replaceAll('-', '_'), value]
    }),
  )
  return Object.fromEntries(entries) as Record<string, string>
}

export function scriptCommand(
  build: BuildContext,
  unit: ScriptUnit,
  dependencyOutputs: DependencyOutputs,
  outDir: string,
): Command {
  const { toolchain, depsDir, wrapper } = build
  const env = {
    ...build.ambient,
    ...libraryPathEnvironment(build, [
      depsDir,
      ...(dependencyOutputs.own?.runtimePaths ?? []),
      (unit.program ?? unit).platform.libDir,
    ]),
    RUSTC: toolchain.rustc,
    RUSTDOC: build.session.reader.env('RUSTDOC') ?? join(toolchain.sysroot, 'bin', 'rustdoc'),
    RUSTC_WRAPPER: wrapper,
    RUSTC_WORKSPACE_WRAPPER: unit.pkg.member ? build.workspaceWrapper : undefined,
    RUSTFLAGS: undefined,
    TPKG_DO: undefined,
    TPKG_DIRECTIVES: undefined,
    NUM_JOBS: String(build.jobs),
    OUT_DIR: outDir,
    ...unit.env,
    ...dependencyVariables(dependencyOutputs),
  }
  return {
    program: dependencyOutputs.own?.files.find(({ file }) => file.executable)?.path ?? '',
    args: [],
    cwd: unit.pkg.dir,
    env,
  }
}
