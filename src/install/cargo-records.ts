/** The two files in which Cargo records its installs. Where they disagree, `.crates.toml` wins. */
import { TpkgError } from '../base/errors'
import { isTable, isTexts, parseJson, shaped } from '../base/shapes'
import { compareText } from '../base/text'
import { writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { readToml, tableAt, type Table } from '../inputs/toml'
import { join } from '../os/path'

export interface CargoInstall {
  version_req: string | null
  bins: string[]
  features: string[]
  all_features: boolean
  no_default_features: boolean
  profile: string
  target: string
  rustc: string
}

const isSecondFile = shaped<Table & { installs: Table }>({ installs: isTable })

export class CargoRecords {
  private constructor(
    private readonly root: string,
    /** The programs of each package, by `name version (source)`. */
    private readonly programs: Map<string, string[]>,
    private readonly details: Table & { installs: Table },
  ) {}

  static async read(context: Context, root: string): Promise<CargoRecords> {
    const reader = context.reader.bystander()
    const listed = Object.entries(tableAt(await readToml({ ...context, reader }, join(root, '.crates.toml')), 'v1'))
    const details = parseJson(reader.text(join(root, '.crates2.json'))?.trim() || '{"installs":{}}', isSecondFile)
    if (!details || !listed.every((entry): entry is [string, string[]] => isTexts(entry[1]))) {
      throw new TpkgError('invalid-file', `Cargo's install records in \`${root}\` are damaged`)
    }
    return new CargoRecords(root, new Map(listed), details)
  }

  ownerOf(program: string): string | undefined {
    return [...this.programs].find(([, bins]) => bins.includes(program))?.[0]
  }

  /** Whether a package is installed in just this way. */
  has(id: string, install: CargoInstall): boolean {
    const recorded = { ...tableAt(this.details.installs, id), bins: this.programs.get(id)?.toSorted() }
    const keys = ['bins', 'features', 'all_features', 'no_default_features', 'profile', 'target'] as const
    return keys.every((key) => JSON.stringify((recorded as Table)[key]) === JSON.stringify(install[key]))
  }

  /** Records an install. Returns the programs of earlier versions that the package no longer has, each with its owner. */
  add(id: string, install: CargoInstall, allPrograms: string[]): Map<string, string> {
    const { programs, details } = this
    const isSibling = (other: string): boolean => other.split(' ')[0] === id.split(' ')[0]
    const gone = new Map(
      [...programs].flatMap(([other, bins]) =>
        isSibling(other) ? bins.filter((bin) => !allPrograms.includes(bin)).map((bin) => [bin, other] as const) : [],
      ),
    )
    for (const [other, bins] of programs)
      programs.set(
        other,
        bins.filter((bin) => !install.bins.includes(bin) && !gone.has(bin)),
      )
    programs.set(id, [...(programs.get(id) ?? []), ...install.bins].sort())
    details.installs[id] = { ...tableAt(details.installs, id), ...install }

    const kept = [...programs].filter(([, bins]) => bins.length > 0).sort(([a], [b]) => compareText(a, b))
    const lines = kept.map(([key, bins]) => `${JSON.stringify(key)} = ${JSON.stringify(bins)}\n`)
    const described = kept.flatMap(([key, bins]) =>
      isTable(details.installs[key]) ? [[key, { ...details.installs[key], bins }] as const] : [],
    )
    writeAtomically(join(this.root, '.crates.toml'), `[v1]\n${lines.join('')}`, true)
    writeAtomically(
      join(this.root, '.crates2.json'),
      JSON.stringify({ ...details, installs: Object.fromEntries(described) }),
      true,
    )
    return gone
  }
}
