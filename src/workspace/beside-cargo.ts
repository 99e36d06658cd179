/** Keeps `.rust` from disturbing Cargo in the same project. */
import { shortHash } from '../files/hash'
import type { Context } from '../inputs/context'
import { tableAt } from '../inputs/toml'
import { basename, join } from '../os/path'
import type { Session } from '../workcache/cache'
import { writeIfChanged } from '../workcache/restore'
import { DOT_RUST } from './layout'
import { isExcluded, MANIFEST, manifestMentioning } from './shape'

const NO_PACKAGE =
  '# This keeps the directory out of `cargo package`, which does not enter another workspace.\n[workspace]\n'

/** Whether `members` has a pattern such as `*`, for which Cargo would take a `.rust` in `dir` for a broken member. */
export async function wouldBeMember(context: Context, dir: string, name = DOT_RUST): Promise<boolean> {
  const manifest = await manifestMentioning(context, dir, /members\s*=\s*\[[^\]]*["'](\.\/)?\.?\*+\/?["']/)
  return manifest !== undefined && !isExcluded(manifest, dir, join(dir, name))
}

/** The default workspace of a project: its `.rust`, unless that would break it. */
export async function workspaceOfProject(context: Context, dir: string, global: string): Promise<string> {
  if (!(await wouldBeMember(context, dir))) return join(dir, DOT_RUST)
  if (!(await wouldBeMember(context, dir, 'target'))) return join(dir, 'target', DOT_RUST)
  return join(global, 'projects', `${basename(dir)}-${shortHash(dir).slice(0, 8)}`)
}

/** Keeps `.rust` out of `cargo package`, which ignores git's rules for a package with an `include` list. */
export async function hideFromPackaging(session: Session, project: string): Promise<void> {
  const manifest = await manifestMentioning(session, project, /^\s*include\b/m)
  if (tableAt(manifest, 'package').include === undefined) return
  const dirs = ['build', 'sources', 'bin', 'lib'].map((name) => join(project, DOT_RUST, name))
  for (const dir of dirs.filter((it) => session.reader.bystander().isDir(it)))
    writeIfChanged(session, join(dir, MANIFEST), NO_PACKAGE)
}
