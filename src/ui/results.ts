/** Prints each operation's result for people. */
import { relative } from 'node:path'
import { plural } from '../base/text'
import { displayPath, isWithin } from '../files/paths'
import type { OperationName, ResultOf } from '../operations/all'
import type { DoctorResult } from '../operations/doctor'
import type { TreeResult } from '../operations/tree'
import type { Origin } from '../workspace/records'
import { printPermissions } from './permissions'
import type { Reporter } from './reporter'
import { bytes, table } from './style'

type Printers = { [Name in OperationName]?: (result: ResultOf<Name>, out: Reporter, cwd: string) => void }

const printCreated: Printers['init'] = ({ workspace, package: dir, created }, out, cwd) => {
  if (created.length === 0) return out.note('Nothing to create: it is all there already\n')
  for (const path of created) out.status('Created', displayPath({ cwd }, path))
  if (workspace === null || dir === null || created.every((path) => path.endsWith('pkg.rs'))) return
  const verb = created.some((path) => path.endsWith('main.rs')) ? 'run' : 'test'
  const next = isWithin(cwd, workspace)
    ? `tpkg ${verb} ${relative(`${workspace}/src`, dir)}`
    : `cd ${relative(cwd, workspace)} && tpkg ${verb}`
  out.event({ type: 'hint', message: `try \`${next}\`` })
}

const PRINTERS: Printers = {
  init: printCreated,
  new: printCreated,
  add: ({ imports, file }, out, cwd) =>
    imports.forEach((it) => out.status('Added', `${it} to ${displayPath({ cwd }, file)}`)),
  remove: ({ imports, file }, out, cwd) =>
    imports.forEach((it) => out.status('Removed', `${it} from ${displayPath({ cwd }, file)}`)),
  export: ({ created }, out, cwd) => created.forEach((path) => out.status('Created', displayPath({ cwd }, path))),
  install: ({ installed }, out) =>
    installed.forEach((it) => out.note(`Installed package ${it.id}-${it.version} to ${it.workspace}\n`)),
  uninstall: ({ packages }, out) =>
    packages.forEach((it) => out.note(`Uninstalled package ${it.id}-${it.version} from ${it.workspace}\n`)),
  prefer: ({ packages }, out) =>
    packages
      .filter((it) => it.preferred)
      .forEach((it) => out.note(`Preferred package ${it.id}-${it.version} in ${it.workspace}\n`)),
  unprefer: ({ packages }, out) =>
    packages.forEach((it) => out.note(`Unpreferred package ${it.id}-${it.version} in ${it.workspace}\n`)),
  list: ({ packages }, out) => {
    const several = new Set(packages.map(({ triple }) => triple)).size > 1
    out.data(
      table(
        packages.map((it) => [
          it.id,
          it.latest ? `${it.version} -> ${it.latest}` : it.version,
          it.workspace,
          ...(several ? [it.triple] : []),
          it.preferred ? 'preferred' : '',
        ]),
      ),
    )
  },
  clean: ({ removed }, out) => out.status('Removed', plural(removed.length, 'file')),
  doc: ({ pages }, out) => out.voice.documented(pages),
  info: ({ id, version, description, license, dir, crates, dependencies, commands }, out, cwd) => {
    const rows = (label: string, values: (string | null)[]): string[][] =>
      values.flatMap((value, i) => (value ? [[i === 0 ? `${label}:` : '', value]] : []))
    const single = Object.entries({ id, version, description, license, directory: displayPath({ cwd }, dir) })
    const shown = crates.map(({ kind, name, path }) => `${kind} ${name} (${relative(dir, path)})`)
    out.data(
      table([
        ...single.flatMap(([label, value]) => rows(label, [value])),
        ...rows('crates', shown),
        ...rows('dependencies', dependencies),
        ...rows('commands', commands),
      ]),
    )
  },
  tree: printTree,
  update: ({ changes }, out) => {
    const short = (pin: string | null): string => (pin && /^[0-9a-f]{40,}$/.test(pin) ? pin.slice(0, 12) : (pin ?? ''))
    for (const { dependency, from, to } of changes) {
      out.status(
        from === null ? 'Added' : to === null ? 'Removed' : 'Updated',
        `${dependency} ${[from, to].filter(Boolean).map(short).join(' -> ')}`,
      )
    }
    if (changes.length === 0) out.status('Unchanged', 'every dependency is at its latest')
  },
  permissions: printPermissions,
  permissionsAllow: ({ file, name, changed }, out, cwd) =>
    changed.length > 0
      ? out.status('Granted', `${changed.join(', ')} to ${name}, in ${displayPath({ cwd }, file)}`)
      : out.status('Unchanged', `${name} has that already`),
  permissionsRevoke: ({ file, name, changed }, out, cwd) =>
    out.status('Revoked', `${changed.join(', ')} from ${name}, in ${displayPath({ cwd }, file)}`),
  env: ({ script }, out) => out.data(`${script}\n`),
  ide: ({ file, crates }, out, cwd) =>
    out.status('Wrote', `${displayPath({ cwd }, file)} (${plural(crates, 'crate')})`),
  doctor: printFindings,
  cacheStats: (stats, out) =>
    out.data(
      table([
        ['directory:', stats.dir],
        ['size:', `${bytes(stats.size)} of ${bytes(stats.maxSize)}`],
        ['outputs:', `${bytes(stats.outputsSize)} in ${plural(stats.results, 'result')}`],
        ['directories:', `${bytes(stats.directoriesSize)} of sources, script outputs and incremental state`],
        ['hit rate:', `${(100 * stats.hitRate).toFixed(1)}% (${stats.hits} found, ${stats.misses} built)`],
      ]),
    ),
  cacheGc: ({ freed, size }, out) => out.status('Freed', `${bytes(freed)}; ${bytes(size)} remain`),
  cacheExport: ({ file, size, results, withheld }, out, cwd) => {
    const rest = withheld > 0 ? `; ${withheld} more may not leave this machine` : ''
    out.status('Exported', `${plural(results, 'result')} to ${displayPath({ cwd }, file)} (${bytes(size)})${rest}`)
  },
  cacheImport: ({ results, problem }, out) =>
    problem === undefined || results > 0 ? out.status('Imported', plural(results, 'result')) : undefined,
  cacheVerify: ({ checked, damaged }, out) =>
    out.status('Verified', `${plural(checked, 'item')}; ${damaged} damaged${damaged > 0 ? ' and dropped' : ''}`),
}

export function printResult(name: OperationName, result: unknown, out: Reporter, cwd: string): void {
  ;(PRINTERS[name] as ((result: unknown, out: Reporter, cwd: string) => void) | undefined)?.(result, out, cwd)
}

const STATUS_COLOURS = { ok: 'green', warning: 'yellow', problem: 'red', skipped: 'dim' } as const

function printFindings({ findings }: DoctorResult, out: Reporter): void {
  for (const { name, status, message, path, remedy } of findings) {
    const lines = [...message.split('\n'), path, remedy && `${out.paint('cyan', 'remedy')}: ${remedy}`].filter(Boolean)
    const lead = out.paint(STATUS_COLOURS[status], status.padEnd(9)) + name.padEnd(14)
    out.data(`${lead}${lines.join(`\n${' '.repeat(9 + 14)}`)}\n`)
  }
}

function printTree({ packages, roots }: TreeResult, out: Reporter, cwd: string): void {
  const expanded = new Set<number>()
  const lines: string[] = []
  const pending = roots.map((index) => ({ index, lead: '', indent: '', forScript: false })).reverse()
  for (let next; (next = pending.pop());) {
    const { index, lead, indent, forScript } = next
    const node = packages[index]
    if (!node) continue
    const children = [
      ...node.dependencies.map((it) => [it, false] as const),
      ...node.buildDependencies.map((it) => [it, true] as const),
    ]
    const repeated = expanded.has(index) && children.length > 0
    const notes = [
      node.features.length > 0 && `[${node.features.join(', ')}]`,
      forScript && '(for the script)',
      repeated && '(*)',
    ]
    lines.push(
      [`${lead}${node.id} v${node.version}`, `(${originText(node.origin, cwd)})`, ...notes].filter(Boolean).join(' '),
    )
    expanded.add(index)
    const below = (repeated ? [] : children).map(([child, script], i, all) => {
      const last = i === all.length - 1
      return {
        index: child,
        forScript: script,
        lead: indent + (last ? '└── ' : '├── '),
        indent: indent + (last ? '    ' : '│   '),
      }
    })
    pending.push(...below.reverse())
  }
  out.data(lines.map((line) => `${line}\n`).join(''))
}

function originText(origin: Origin, cwd: string): string {
  if (origin.type === 'local') return displayPath({ cwd }, origin.path)
  if (origin.type === 'git') return `${origin.url}#${origin.commit.slice(0, 8)}`
  return origin.type === 'archive' ? origin.location : 'registry'
}
