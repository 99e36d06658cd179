/** Prints each operation's result for people. */
import { plural } from '../base/text'
import { displayPath, isWithin } from '../files/paths'
import type { OperationName, ResultOf } from '../operations/all'
import type { DoctorResult } from '../operations/doctor'
import type { PinnedTool } from '../operations/tool'
import type { TreeNode, TreeResult } from '../operations/tree'
import { relative } from '../os/path'
import type { Origin } from '../workspace/records'
import { dependenciesText, printAudit, printOutdated, printSearch, printWhy } from './dependencies'
import { printPermissions } from './permissions'
import type { Reporter } from './reporter'
import { bytes, table } from './style'
import { drawTree, type Branch } from './tree'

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
    const distinct = new Map(changes.map((it) => [[it.dependency, it.from, it.to].join(' '), it]))
    for (const { dependency, from, to } of distinct.values()) {
      out.status(
        from === null ? 'Added' : to === null ? 'Removed' : 'Updated',
        `${dependency} ${[from, to].filter(Boolean).map(short).join(' -> ')}`,
      )
    }
    if (changes.length === 0) out.status('Unchanged', 'every dependency is at its latest')
  },
  why: printWhy,
  outdated: printOutdated,
  audit: printAudit,
  search: printSearch,
  fetch: ({ dependencies, tools }, out) =>
    out.status(
      'Fetched',
      dependenciesText(dependencies.length) + (tools.length > 0 ? ` and ${plural(tools.length, 'tool')}` : ''),
    ),
  vendor: ({ dir, dependencies, config }, out, cwd) => {
    out.status('Vendored', `${dependenciesText(dependencies.length)} in ${displayPath({ cwd }, dir)}`)
    if (!config) return
    out.note('To use them, add this to .cargo/config.toml:\n')
    out.data(config)
  },
  publish: ({ crates, published }, out) => {
    // Cargo has said what it published.
    for (const { name, version, files } of published ? [] : crates)
      out.note(`A dry run, so ${name} v${version} was not sent${files ? `. It would have ${files.join(', ')}` : ''}\n`)
  },
  toolAdd: ({ file, tools }, out, cwd) => {
    for (const tool of tools) out.status('Pinned', `${toolText(tool)} in ${displayPath({ cwd }, file)}`)
    out.event({ type: 'hint', message: `try \`tpkg tool run ${tools[0]?.programs[0]}\`` })
  },
  toolList: ({ tools }, out) => {
    out.data(table(tools.map((tool) => [tool.programs.join(', '), toolText(tool)])))
    if (tools.length === 0) out.note('This project pins no tool; `tpkg tool add ID` pins one\n')
  },
  toolUpdate: ({ changes }, out) => {
    for (const { from, to } of changes) {
      const [before, after] = [from, to].map(toolText) as [string, string]
      out.status('Updated', before === after ? `the pins of ${after}` : `${before} ->${after.slice(to.id.length)}`)
    }
    if (changes.length === 0) out.status('Unchanged', 'every tool is at the latest that its ID allows')
  },
  toolRemove: ({ file, tools }, out, cwd) =>
    tools.forEach(({ id }) => out.status('Removed', `${id} from ${displayPath({ cwd }, file)}`)),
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
  const branches = (indexes: number[], notes = ''): Branch[] => indexes.map((index) => ({ index, notes }))
  const text = drawTree(branches(roots), (index) => {
    const { id, version, origin, features, dependencies, buildDependencies } = packages[index] as TreeNode
    return {
      label: `${id} v${version} (${originText(origin, cwd)})${features.length > 0 ? ` [${features.join(', ')}]` : ''}`,
      children: [...branches(dependencies), ...branches(buildDependencies, '(for the script)')],
    }
  })
  out.data(text)
}

function toolText({ id, version, commit }: PinnedTool): string {
  return `${id} v${version}${commit ? ` (${commit.slice(0, 8)})` : ''}`
}

function originText(origin: Origin, cwd: string): string {
  if (origin.type === 'local') return displayPath({ cwd }, origin.path)
  if (origin.type === 'git') return `${origin.url}#${origin.commit.slice(0, 8)}`
  return origin.type === 'archive' ? origin.location : 'registry'
}
