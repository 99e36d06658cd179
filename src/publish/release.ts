/** Checks that a plain package's files are those of a version. */
import { quoted } from '../base/text'
import { repositoryOf } from '../inputs/git-repository'
import { relative } from '../os/path'
import type { Located } from '../packages/located'
import { ownFileTest } from '../plan/plain/own-files'
import type { Project } from '../plan/project'
import { git } from '../sources/git-client'
import { taggedVersion } from '../sources/git-version'
import { VENDOR_DIR } from '../workspace/shape'
import { versionOfTag } from '../workspace/versions'

/** What is wrong with sending these files as the package's version, if anything. `isDirty` is what `--allow-dirty` allows. */
export async function releaseFault(
  project: Project,
  pkg: Located,
  files: string[],
): Promise<{ message: string; hint: string; isDirty: boolean } | undefined> {
  const { session } = project
  const repository = repositoryOf(session.reader, pkg.dir)
  const tagged = repository && pkg.version === undefined ? await taggedVersion(session, repository) : undefined
  if (pkg.version === undefined && tagged === undefined)
    return {
      message: `\`${pkg.id}\` has no version`,
      hint: 'commit it and tag that, as with `git tag v0.1.0`',
      isDirty: false,
    }
  if (!repository) return undefined

  const ask = async (...args: string[]): Promise<string[]> =>
    (await git(session, pkg.dir, args)).split(/[\0\n]/).filter(Boolean)
  const tag = tagged && (await ask('tag', '--merged', 'HEAD')).find((name) => versionOfTag(name) === tagged)
  const tracked = await ask('ls-files', '-z')
  const changed =
    tracked.length > 0
      ? await ask(
          'diff',
          '-z',
          '--name-only',
          '--no-renames',
          '--relative',
          tag ? `refs/tags/${tag}` : 'HEAD',
          '--',
          '.',
        )
      : []
  const gone = changed.filter(
    (file) => !session.reader.isFile(`${pkg.dir}/${file}`) && !file.startsWith(`${VENDOR_DIR}/`),
  )
  const differing = [
    ...files.filter((file) => changed.includes(file) || !tracked.includes(file)),
    ...gone.filter(ownFileTest(project, pkg)),
  ]
  if (differing.length === 0) return undefined
  const shown = differing.slice(0, 5).map((file) => relative(session.cwd, `${pkg.dir}/${file}`))
  return {
    message: `${quoted(shown)}${differing.length > 5 ? ' and more' : ''} ${differing.length > 1 ? 'differ' : 'differs'} from ${tag ? `the tag \`${tag}\`` : 'the last commit'}`,
    hint: `commit${tag ? ' and tag a new version' : ' the changes'}, or pass --allow-dirty`,
    isDirty: true,
  }
}
