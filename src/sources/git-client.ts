/** Runs git with the user's own configuration and environment. */
import { messageOf, redact, throwIfCancelled, TpkgError } from '../base/errors'
import type { Context } from '../inputs/context'
import { which } from '../inputs/lookup'
import { os } from '../os'
import type { Env } from '../os/operating-system'
import { ignoredEndings } from '../process/signals'
import { isTerminal } from '../process/terminal'

/** Variables that point git at one repository, as inside a hook. They would redirect it from tpkg's own. */
const REPOSITORY_VARIABLES =
  /^GIT_(DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|COMMON_DIR|NAMESPACE|PREFIX)$/

/** Files stay as they were committed, and nothing of the user's runs in tpkg's private repositories. */
const SETTINGS = [
  'core.autocrlf=false',
  'core.eol=lf',
  'core.longpaths=true',
  'core.hooksPath=/dev/null',
  'core.fsmonitor=false',
  'maintenance.auto=false',
]

/** Work between two of tpkg's own repositories reaches no host, so none of the user's settings is meant for it. */
const WITHOUT_SETTINGS: Env = {
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_CONFIG_NOSYSTEM: '1',
  GIT_CONFIG_COUNT: undefined,
  GIT_CONFIG_PARAMETERS: undefined,
  GIT_ALLOW_PROTOCOL: undefined,
  GIT_PROTOCOL_FROM_USER: undefined,
  GIT_TEMPLATE_DIR: undefined,
  GIT_DEFAULT_REF_FORMAT: undefined,
  HOME: '/nonexistent',
  XDG_CONFIG_HOME: undefined,
}

export type ObjectFormat = 'sha1' | 'sha256'

/** A git command that failed, with git's own message. */
export class GitFailure extends Error {}

export interface GitOptions {
  /** Never ask for a password, even on a terminal. */
  quiet?: boolean
  onProgress?: (percent: number) => void
  /** Leave out the user's configuration. */
  isolated?: boolean
  /** How a new repository names its objects. */
  objectFormat?: ObjectFormat
}

export async function git(context: Context, dir: string, args: string[], options: GitOptions = {}): Promise<string> {
  if (!which(context, 'git')) {
    throw new TpkgError('tool-not-found', 'cannot find `git`', {
      hint: 'install git; only fetching and version tags need it',
    })
  }
  const { simpleGit } = await import('simple-git')
  const inherited = context.reader.environment
  const own = {
    ...(options.isolated ? WITHOUT_SETTINGS : {}),
    GIT_DEFAULT_HASH: options.objectFormat,
    GIT_LFS_SKIP_SMUDGE: '1',
  }
  const env = environment({ ...inherited, ...own }, !options.quiet && canPrompt())
  const configured = Object.keys(env).filter((name) => name.startsWith('GIT_CONFIG_KEY_'))
  const { onProgress } = options
  const client = simpleGit({
    baseDir: dir,
    // Node would start git with the default for a signal that tpkg was told to ignore.
    binary:
      ignoredEndings(context.inheritance).includes('SIGHUP') && which(context, 'nohup') ? ['nohup', 'git'] : 'git',
    abort: context.signal,
    config: SETTINGS,
    // The guards of simple-git are against untrusted settings. These are the user's own, and no ID ever becomes one.
    allowEnvironment: Object.keys(env),
    allowConfig: [...configured.map((name) => env[name] ?? ''), ...SETTINGS.map((it) => it.split('=')[0] ?? '')],
    unsafe: {
      allowUnsafeConfigEnvCount: true,
      allowUnsafeConfigPaths: true,
      allowUnsafeHooksPath: true,
      allowUnsafeFsMonitor: true,
      allowAbbreviatedOptions: true,
    },
    completion: { onClose: true, onExit: false },
    errors: (error, { exitCode, stdErr }) => error ?? (exitCode === 0 ? undefined : Buffer.concat(stdErr)),
    progress: onProgress && (({ progress }) => onProgress(progress)),
  }).env(env)

  context.emit({ type: 'command', program: 'git', args: args.map(redact), cwd: dir, isProbe: true })
  // simple-git would interrupt only git itself, and leave a hung ssh running.
  const stop = (): void => os.killChildrenIn(dir)
  context.signal?.addEventListener('abort', stop)
  try {
    return (await client.raw(args)).trim()
  } catch (error) {
    throwIfCancelled(context.signal)
    throw new GitFailure(messageOf(error))
  } finally {
    context.signal?.removeEventListener('abort', stop)
  }
}

export function canPrompt(): boolean {
  return isTerminal(0) && isTerminal(2)
}

function environment(inherited: Env, mayPrompt: boolean): Record<string, string> {
  const kept = Object.entries(inherited).filter(
    ([name, value]) => value !== undefined && !REPOSITORY_VARIABLES.test(name),
  )
  const silent = { GIT_TERMINAL_PROMPT: '0', GCM_INTERACTIVE: 'never', SSH_ASKPASS_REQUIRE: 'force' }
  const askpass = inherited.SSH_ASKPASS ? {} : { SSH_ASKPASS: 'false' }
  return { ...Object.fromEntries(kept), ...(mayPrompt ? {} : { ...silent, ...askpass }) } as Record<string, string>
}
