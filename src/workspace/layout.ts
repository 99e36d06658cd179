/** The names of things in a workspace. They are public and do not change. */
import { writeFileSync } from 'node:fs'
import { shortHash } from '../files/hash'
import { statOf } from '../files/status'
import { makeDir } from '../files/write'
import { basename, join } from '../os/path'

export const DOT_RUST = '.rust'

/** Where, below a project, links to the sources of its dependencies are kept; compiled code names files through them. */
export const SOURCE_LINKS = `${DOT_RUST}/sources`

/** The same, under `tpkg cargo`. It has the same length, so that it can replace the other in a linked file. */
export const TARGET_SOURCE_LINKS = 'target/source'

/** The top of the files that builds leave in a workspace. */
export function buildTree(workspace: string): string {
  return join(workspace, 'build')
}

export function buildDir(workspace: string, triple: string, id = ''): string {
  return join(workspace, 'build', triple, id)
}

/** Where a workspace keeps what serves its own checkout only: a `target` directory of tpkg's own. */
export function checkoutStateDir(workspace: string): string {
  return join(workspace, 'build', '.tpkg')
}

export function libDir(workspace: string, triple: string): string {
  return join(workspace, 'lib', triple)
}

export function binDir(workspace: string, triple: string): string {
  return join(workspace, 'bin', triple)
}

/** A library's file name, less its extension. */
export function libraryStem(crate: string, id: string, version: string): string {
  return `lib${crate}-${shortHash(id)}-${version}`
}

/** Creates a workspace on demand. A `.rust` that is made here ignores itself in git. */
export function ensureWorkspace(dir: string): void {
  if (statOf(dir)?.isDirectory()) return
  makeDir(dir)
  if (basename(dir) === DOT_RUST) writeFileSync(join(dir, '.gitignore'), '*\n')
}
