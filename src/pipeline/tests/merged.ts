/**
 * rustdoc compiles all of a crate's doc tests as one program from edition 2024 on, which is several times quicker. An unstable
 * flag asks that of it for older editions.
 */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { rootsOf } from '../../execute/inputs/portability'
import { historyKeyOf } from '../../execute/schedule/turn'
import { isAtLeast } from '../../toolchain/rustc'
import type { Unit } from '../../unit/unit'
import { sourceFiles } from '../../workcache/inputs'
import type { Build } from '../request'
import type { Suite } from './suites'

const FLAGS = ['-Zunstable-options', '--merge-doctests=auto']
/** The flag needs `RUSTC_BOOTSTRAP`, which would let a doc test pass that asks for an unstable feature. */
const ASKS_FOR_FEATURE = /^(?!\s*#!\[cfg_attr\(\s*docsrs).*(\bfeature\s*\(|RUSTC_BOOTSTRAP)/m

/** Merged, an ignored doc test passes without being run, and the harness takes unstable flags. */
const UNFIT_ARGUMENT = /^--test-args=.*(--(include-)?ignored|-Z)/

/** The same doc tests, merged, if they can be. They may fail for being merged, so only a pass counts. */
export async function merged({ scheduler }: Build, suite: Suite): Promise<Suite | undefined> {
  const { unit } = suite
  const build = scheduler.buildContext
  if (unit.emit !== 'doctest' || Number(unit.edition) >= 2024 || !isAtLeast(build.toolchain, '1.95')) return undefined
  if (suite.args.some((arg) => UNFIT_ARGUMENT.test(arg)) || build.session.cache.results.recall(apartNote(unit)))
    return undefined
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

/** The name of the note that says that a unit's doc tests are not to be merged again. */
export function apartNote(unit: Unit): string {
  return `apart ${historyKeyOf(unit)}`
}

/** Tells of doc tests that have failed merged and then passed, since that may also be a test that fails now and then. */
export function keepApart({ scheduler }: Build, { unit, title }: Suite, output: string): void {
  const { session } = scheduler.buildContext
  session.cache.results.note(apartNote(unit), '1')
  const details = [...output.matchAll(/^ {4}(\S.* \(line \d+\).*)/gm)].map(([, name]) => `\n    ${name}`).join('')
  session.emit({
    type: 'warning',
    message: `doc tests of \`${title}\` failed when merged, and passed when run again one by one, as they will be from now on${details}`,
    isUrgent: true,
  })
}
