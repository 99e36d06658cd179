/** How a script is started: its program, its variables and its `OUT_DIR`. */
import { shortHash } from '../../files/hash'
import { os } from '../../os'
import type { Command } from '../../os/operating-system'
import { join, relative } from '../../os/path'
import type { ScriptUnit } from '../../unit/unit'
import { unitDir } from '../../workspace/build-layout'
import { programFile, type BuildContext, type DependencyOutputs, type UnitResult } from '../artifacts'
import { libraryPathEnvironment } from '../rustc/arguments'

/** An `OUT_DIR` below `top`. Some scripts look at the names of the directories above it, so those are as under Cargo. */
export function outDirIn(top: string, { checkoutState }: BuildContext, unit: ScriptUnit): string {
  const { tree } = checkoutState
  return outDirBelow(join(top, 'target', relative(tree.dir, tree.profileDir(unit.platform))), unit, unit.id)
}

/** A script's `OUT_DIR` in the checkout. Its name is the same in every checkout, and differs between compilers and flags. */
export function checkoutOutDir({ checkoutState, toolchain }: BuildContext, unit: ScriptUnit): string {
  const flags = unit.platform.rustflags.map((flag) => flag.replaceAll(unit.pkg.anchor, ''))
  return outDirBelow(
    checkoutState.tree.profileDir(unit.platform),
    unit,
    shortHash([unit.id, toolchain.identity, flags]),
  )
}

function outDirBelow(profileDir: string, { pkg, layout }: ScriptUnit, hash: string): string {
  return join(unitDir(layout, profileDir, pkg.id.replaceAll('/', '-'), hash), 'out')
}

/** Whether the script's result belongs in the checkout, and not in the cache. */
export function writesToCheckout({ outDirs }: BuildContext, { pkg }: ScriptUnit): boolean {
  return pkg.local && outDirs.areInCheckout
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
    RUSTDOC: build.session.reader.env('RUSTDOC') ?? join(toolchain.sysroot, 'bin', os.programFile('rustdoc')),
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
    program: (dependencyOutputs.own && programFile(dependencyOutputs.own)?.path) ?? '',
    args: [],
    cwd: unit.pkg.dir,
    env,
  }
}
