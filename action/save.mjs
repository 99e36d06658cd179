// The Action's last step. It writes the job's summary, and on the default branch saves the archive and Cargo's downloads.
import { appendFileSync, existsSync, readFileSync, rmSync } from 'node:fs'
import { ARCHIVE, DOWNLOADS, input, save, SUMMARY, tpkg } from './job.mjs'

const { env } = process

/** Other events on the default branch, such as `pull_request_target`, may have built a stranger's code. */
function isOnDefaultBranch() {
  if (env.GITHUB_EVENT_NAME === 'schedule') return true
  const { repository } = JSON.parse(readFileSync(env.GITHUB_EVENT_PATH, 'utf8'))
  const isTrusted = ['push', 'workflow_dispatch'].includes(env.GITHUB_EVENT_NAME)
  return isTrusted && env.GITHUB_REF === `refs/heads/${repository?.default_branch}`
}

// The first step has left no state if it failed.
if (env.STATE_keys) {
  const { wanted, found } = JSON.parse(env.STATE_keys)
  const commands = existsSync(SUMMARY) ? readFileSync(SUMMARY, 'utf8') : ''
  const restored = found.results
    ? `The cache is from commit ${found.results.slice(-40, -30)}.`
    : 'There was no cache to restore.'
  appendFileSync(env.GITHUB_STEP_SUMMARY, `## tpkg\n\n${restored}\n\n${commands}`)

  if (input('save') === '' ? isOnDefaultBranch() : input('save') === 'true') {
    // A job that has built nothing would replace the archive with an empty one.
    if (found.results !== wanted.results && commands !== '') {
      rmSync(ARCHIVE, { force: true })
      tpkg('cache', 'export', ARCHIVE)
      await save([ARCHIVE], wanted.results)
    }
    if (found.downloads !== wanted.downloads && DOWNLOADS.some(existsSync)) await save(DOWNLOADS, wanted.downloads)
  }
}
