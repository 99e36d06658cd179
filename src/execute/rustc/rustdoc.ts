/** Runs rustdoc on a crate whose dependencies have been built. */

import { makeDir } from '../../files/write'
import type { Command } from '../../os/operating-system'
import type { CompileUnit } from '../../unit/unit'
import { artifactsOf, type BuildContext, type DependencyOutputs } from '../artifacts'
import {
  crateArguments,
  crateEnvironment,
  externArguments,
  libraryPathEnvironment,
  linkerArguments,
  sourceArgument,
} from './arguments'
import { mirrorTree } from './mirror'
import { withArgumentFile } from './process'

/** `reads` are the files that are made for this run. */
export function rustdocCommand(
  build: BuildContext,
  unit: CompileUnit,
  dependencyOutputs: DependencyOutputs,
  more: string[],
  /** Further directories in which a doc test finds shared libraries. */
  libraryDirs: string[] = [],
): Command & { reads: string[] } {
  const { session, depsDir } = build
  const { pkg, platform } = unit
  const inherited = artifactsOf(unit, dependencyOutputs, { digests: [] })
  const script = dependencyOutputs.own?.script
  const [mirror, argumentFile] = [session.cache.scratch.freePath(), session.cache.scratch.freePath()]
  const cwd = unit.rewrites ? mirrorTree(makeDir(mirror), pkg.anchor, unit.rewrites) : pkg.anchor
  const type = ['proc-macro', 'bin'].find((it) => unit.crateTypes.includes(it)) ?? 'lib'
  const testing =
    unit.emit === 'doctest'
      ? [...linkerArguments(unit, script, inherited), ...unit.codegen.filter((flag) => /^-C(lto|embed)/.test(flag))]
      : []
  const args = [
    // Doc tests are named after this path, which should be as short as it is in the package's own directory.
    sourceArgument({ ...unit, pkg: { ...pkg, label: '.' } }),
    `--crate-type=${type}`,
    ...crateArguments(unit, dependencyOutputs, inherited),
    ...externArguments(build, dependencyOutputs),
    ...testing,
    ...more,
  ]
  return {
    program: build.rustdoc(),
    args: withArgumentFile(build.rustdoc(), args, argumentFile),
    cwd,
    reads: [build.rustdoc(), mirror, argumentFile],
    env: {
      ...build.ambient,
      ...libraryPathEnvironment(build, [depsDir, ...libraryDirs, ...inherited.runtimePaths, platform.libDir]),
      ...crateEnvironment(unit, script),
    },
  }
}
