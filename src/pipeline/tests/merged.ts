/**
 * rustdoc compiles all of a crate's doc tests as one program from edition 2024 on, which is several times quicker. An unstable
 * flag asks that of it for older editions.
 */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { rootsOf } from '../../execute/inputs/portability'
import { isAtLeast } from '../../toolchain/rustc'
import { sourceFiles } from '../../workcache/inputs'
import type { Build } from '../request'
import type { Suite } from './suites'

const FLAGS = ['-Zunstable-options', '--merge-doctests=auto']
/** The flag needs `RUSTC_BOOTSTRAP`, which would let a doc test pass that asks for an unstable feature. */
const ASKS_FOR_FEATURE = /^(?!\s*#!\[cfg_attr\(\s*docsrs).*(\bfeature\s*\(|RUSTC_BOOTSTRAP)/m

/** The same doc tests, merged, if they can be. They may fail for being merged, so only a pass counts. */
export async function merged({ scheduler }: Build, suite: Suite): Promise<Suite | undefined> {
  const { unit } = suite
  const build = scheduler.buildContext
  if (unit.emit !== 'doctest' || Number(unit.edition) >= 2024 || !isAtLeast(build.toolchain, '1.95')) return undefined
  const library = unit.deps.map((dep) => dep.unit).find(({ pkg, kind }) => pkg === unit.pkg && kind === 'lib')
  const inputs = library && (await scheduler.resultOf(library)).outcome?.inputs
  if (!inputs) return undefined
  const texts = sourceFiles(inputs, rootsOf(build, unit)).map((path) => attempt(() => readFileSync(path, 'utf8')) ?? '')
  if (texts.some((text) => ASKS_FOR_FEATURE.test(text))) return undefined
  return {
    ...suite,
    args: [...suite.args, ...FLAGS],
    launch: (start) =>
      suite.launch((command) =>
        start({ ...command, args: [...command.args, ...FLAGS], env: { ...command.env, RUSTC_BOOTSTRAP: '1' } }),
      ),
  }
}
