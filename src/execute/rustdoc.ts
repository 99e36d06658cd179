/** Runs rustdoc on a crate whose dependencies have been built. */

import type { Command } from '../system/process'
import { requireTool } from '../toolchain/rustc'
import {
  crateArguments,
  crateEnvironment,
  externArguments,
  libraryPathEnvironment,
  linkerArguments,
  sourceArgument,
} from './arguments'
import { handoff, type Materials, type Workshop } from './product'
import { shadowTree } from './shadow'
import type { CompileUnit } from './unit'

export function rustdocCommand(shop: Workshop, unit: CompileUnit, materials: Materials, more: string[]): Command {
  const { session, toolchain, depsDir } = shop
  const { pkg, platform } = unit
  const inherited = handoff(unit, materials, { digests: [] })
  const script = materials.own?.script
  const cwd = unit.rewrites ? shadowTree(session.cache.scratch.next(), pkg.anchor, unit.rewrites) : pkg.anchor
  const type = ['proc-macro', 'bin'].find((it) => unit.crateTypes.includes(it)) ?? 'lib'
  const testing =
    unit.emit === 'doctest'
      ? [...linkerArguments(unit, script), ...unit.codegen.filter((flag) => /^-C(lto|embed)/.test(flag))]
      : []
  return {
    program: requireTool(
      session,
      toolchain,
      'rustdoc',
      'it comes with Rust; set RUSTDOC if it is elsewhere',
      'RUSTDOC',
    ),
    args: [
      // Doc tests are named after this path, which should be as short as it is in the package's own directory.
      sourceArgument({ ...unit, pkg: { ...pkg, label: '.' } }),
      `--crate-type=${type}`,
      ...crateArguments(unit, materials, inherited),
      ...externArguments(shop, materials),
      ...testing,
      ...more,
    ],
    cwd,
    env: {
      ...shop.ambient,
      ...libraryPathEnvironment(shop, [depsDir, ...inherited.runtimePaths, platform.libDir]),
      ...crateEnvironment(unit, script),
    },
  }
}
