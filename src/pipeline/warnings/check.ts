/** The warnings that can be given only once all of a build's units have succeeded. */
import { TpkgError } from '../../base/errors'
import type { TpkgEvent } from '../../base/events'
import { compareText, quoted } from '../../base/text'
import { hasCargoLints, isLintWarning } from '../../cargo/lints'
import type { MessageTally } from '../../execute/report/message-tally'
import { findUnusedDependencies, type Built } from './unused-dependencies'

/** Reports unused dependencies and future incompatibilities, and fails if any warning is denied. `events` are planning's. */
export async function checkWarnings(built: Built, events: TpkgEvent[]): Promise<void> {
  const { project } = built
  const { tally } = built.log
  const warn = (message: string): void => project.session.emit({ type: 'warning', message, lasting: true })
  const { version, config } = await project.cargo()

  const unused = hasCargoLints(version) ? await findUnusedDependencies(built) : []
  const warned = unused.filter(({ level }) => level === 'warn' && tally.warningLevel !== 'allow')
  for (const { message } of warned) warn(message)
  if (tally.futureErrors.size > 0 && config.get('future-incompat-report', 'frequency') !== 'never')
    warn(futureWarning(tally))

  const denied = unused.filter(({ level }) => level === 'deny' || level === 'forbid')
  if (denied.length > 0)
    throw new TpkgError('compile-failed', 'unused dependencies are denied by `[lints.cargo]`', {
      details: denied.flatMap(({ message }) => message.split('\n')),
      hint: 'remove them, or move those that only tests use to `[dev-dependencies]`',
    })
  const hasLints = warned.length > 0 || events.some((it) => it.type === 'warning' && isLintWarning(it.message))
  tally.requireNoneDenied(hasLints ? ["a manifest has warnings from Cargo's lints"] : [])
}

function futureWarning({ futureErrors }: MessageTally): string {
  const packages = [...futureErrors].sort(([a], [b]) => compareText(a, b))
  return [
    'these packages have code that a future version of Rust will reject, as the lints beside them say',
    ...packages.map(([title, lints]) => `  ${title}: ${quoted(lints.toSorted())}`),
  ].join('\n')
}
