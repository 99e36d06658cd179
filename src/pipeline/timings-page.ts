/** Draws a build as one self-contained HTML page. */
import { dependenciesFirst } from '../base/order'
import type { BuildLog, UnitRecord } from '../execute/report/build-log'
import { displayPath } from '../files/paths'
import { shipped } from '../files/shipped'
import { writeAtomically } from '../files/write'
import { join } from '../os/path'
import { prerequisites } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { recordBuilt } from '../workspace/build-tree'
import { buildTree, ensureWorkspace } from '../workspace/layout'

export async function writeTimings(session: Session, workspace: string, log: BuildLog): Promise<string> {
  const entries = [...log.entries.values()].sort((a, b) => a.start - b.start)
  const total = Math.max(log.now(), 1)
  const critical = criticalPath(log.entries)
  const compiled = entries.filter(({ report }) => report.status === 'compiled')
  const remotely = compiled.filter(({ report }) => report.executor === 'remote').length
  const seconds = (ms: number): string => `${(ms / 1000).toFixed(2)} s`
  const percent = (ms: number): string => `${((100 * ms) / total).toFixed(2)}%`

  const rows = entries.map((entry) => {
    const { report, start, end, remote } = entry
    const hit = report.status !== 'compiled'
    const style = critical.has(entry) ? 'critical' : hit ? 'hit' : 'compiled'
    const note = hit
      ? `${remote ? 'remote ' : ''}cache hit`
      : `${seconds(end - start)}${report.executor === 'remote' ? ', remotely' : ''}${critical.has(entry) ? ', critical path' : ''}`
    const bar = `<div class="bar" style="margin-left:${percent(start)};width:${percent(end - start)}"></div>`
    const name = `${escape(report.package)} <small>${escape(`${report.version} ${report.kind} ${report.name}`)}</small>`
    return `<tr class="${style}" title="${escape(report.reason)}"><th scope="row">${name}</th><td class="line">${bar}</td><td>${note}</td></tr>`
  })
  const busy = (all: Iterable<UnitRecord>): string =>
    seconds([...all].reduce((sum, { start, end }) => sum + end - start, 0))
  const values: Record<string, string> = {
    summary: `${seconds(total)} in all. ${compiled.length} compiled${remotely > 0 ? ` (${remotely} remotely)` : ''}, for ${busy(compiled)} together; ${entries.length - compiled.length} from the cache. The units on the critical path took ${busy(critical)}.`,
    axis: [0, 1, 2, 3, 4].map((quarter) => `<span>${seconds((total * quarter) / 4)}</span>`).join(''),
    rows: rows.join('\n'),
  }
  const path = join(workspace, 'build', 'tpkg-timings.html')
  ensureWorkspace(workspace)
  writeAtomically(
    path,
    (session.reader.text(shipped('templates/timings.html')) ?? '').replace(
      /\{\{(\w+)\}\}/g,
      (_, name: string) => values[name] ?? '',
    ),
  )
  const owner = entries.findLast(({ unit }) => unit.named)?.unit
  if (owner?.type === 'compile')
    await recordBuilt(
      session,
      buildTree(workspace),
      new Map([[path, { package: owner.pkg.id, role: 'timings', source: owner.source }]]),
    )
  session.emit({ type: 'status', verb: 'Timings', subject: displayPath(session, path) })
  return path
}

/** The chain of compiled units, each needed by the next, that took longest. */
function criticalPath(entries: Map<string, UnitRecord>): Set<UnitRecord> {
  const chains = new Map<string, { entry: UnitRecord; length: number; previous?: string }>()
  const longest = (ids: string[]): string | undefined =>
    ids.toSorted((a, b) => (chains.get(b)?.length ?? -1) - (chains.get(a)?.length ?? -1))[0]
  for (const unit of dependenciesFirst(
    [...entries.values()].map((entry) => entry.unit),
    prerequisites,
  )) {
    const entry = entries.get(unit.id)
    const previous = longest(prerequisites(unit).map(({ id }) => id))
    if (entry)
      chains.set(unit.id, {
        entry,
        previous,
        length: entry.end - entry.start + (chains.get(previous ?? '')?.length ?? 0),
      })
  }
  const path = new Set<UnitRecord>()
  for (let link = chains.get(longest([...chains.keys()]) ?? ''); link; link = chains.get(link.previous ?? '')) {
    if (link.entry.report.status === 'compiled') path.add(link.entry)
  }
  return path
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}
