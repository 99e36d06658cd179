/** Builds an empty package with the wrapper, flags, linker and target that a build in this directory would have. */
import { mkdtempSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { stripVTControlCharacters } from 'node:util'
import { isBuildFailure, outputLines } from '../base/errors'
import { remove, writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { Reader } from '../inputs/reader'
import { join } from '../os/path'
import { runBuild } from '../pipeline/build'
import { withCache } from '../pipeline/session'
import { openProject } from '../plan/project'
import { ok, problem, problemOf, type CheckResult } from './finding'

const REMEDY =
  "install what the error names, or take it out of RUSTFLAGS, the `CARGO_` variables and Cargo's configuration"

export async function checkBuild(context: Context): Promise<CheckResult> {
  const dir = mkdtempSync(join(tmpdir(), 'tpkg-doctor-'))
  const said: string[] = []
  const emit: Context['emit'] = (event) => void (event.type === 'diagnostic' && said.push(event.rendered))
  // With a cache and a workspace of its own, the trial finds no earlier result and leaves nothing behind.
  const own = { TPKG_CACHE_DIR: join(dir, 'cache'), RUST_PATH: join(dir, 'workspace'), TPKG_TRACE: '0' }
  const trial = { ...context, emit, reader: new Reader({ ...context.reader.environment, ...own }) }
  try {
    return await withCache(trial, { offline: true }, async (session) => {
      const { host, target } = await (await openProject(session, {})).platforms()
      // Another platform may have no standard library, and no programs without a project's own start-up code.
      const [file, text] = target === host ? ['main.rs', 'fn main() {}'] : ['lib.rs', '#![no_std]']
      writeAtomically(join(dir, 'trial', file), text)
      await runBuild(session, { packages: [join(dir, 'trial')] }, { intent: 'build' }, () => undefined)
      return ok(`an empty ${target === host ? 'program' : 'library'} builds for ${target.triple}`)
    })
  } catch (error) {
    if (!isBuildFailure(error)) return problemOf(error, REMEDY)
    // The line of the linker's command is too long to help.
    const lines = outputLines(stripVTControlCharacters(said.join(''))).filter(
      (line) => /\w/.test(line) && line.length < 200,
    )
    return problem(
      ['an empty package does not build', ...lines.filter((line) => !line.includes('omitted')).slice(0, 4)].join('\n'),
      REMEDY,
    )
  } finally {
    remove(dir)
  }
}
