/** How a script is started: its program, its variables and its `OUT_DIR`. */
import { join } from 'node:path'
import type { Command } from '../../system/process'
import { libraryPathEnvironment } from '../rustc/arguments'
import type { DependencyOutputs, UnitResult, BuildContext } from '../artifacts'
import type { ScriptUnit } from '../../unit/unit'

/** Some scripts look at the names of the directories above `OUT_DIR`, so those are as Cargo has them. */
export function outDirIn(top: string, { pkg, env, platform }: ScriptUnit, suffix: string): string {
  const profile = join(top, 'target', platform.target ? platform.triple : '', env.PROFILE ?? 'debug')
  return join(profile, 'build', `${pkg.id.replaceAll('/', '-')}-${suffix}`, 'out')
}

/** The `OUT_DIR` of a script that runs in the checkout. As under Cargo, it keeps its files from one run to the next. */
export function checkoutOutDir({ checkoutState }: BuildContext, unit: ScriptUnit): string {
  return outDirIn(checkoutState.dir, unit, checkoutState.nameOf(unit))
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
      unit.program.platform.libDir,
    ]),
    RUSTC: toolchain.rustc,
    RUSTDOC: join(toolchain.sysroot, 'bin', 'rustdoc'),
    RUSTC_WRAPPER: wrapper,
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
