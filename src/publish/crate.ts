/** Describes a plain package as the crate that a registry gets: its files, its manifest, and what stands in the way. */
import { unique } from '../base/text'
import type { LockedCrate } from '../cargo/lock-file'
import { displayPath, isWithin } from '../files/paths'
import { tableAt, textOf, type Table } from '../inputs/toml'
import { relative, resolve } from '../os/path'
import { inferredCrates } from '../packages/crates'
import type { Located } from '../packages/located'
import { outlineOf } from '../plan/cargo/front-end'
import { describeAsManifest } from '../plan/plain/manifest'
import { ownFiles } from '../plan/plain/own-files'
import { openLock } from '../plan/plain/root-lock'
import type { Project } from '../plan/project'

export interface CrateToPublish {
  pkg: Located
  name: string
  version: string
  manifest: Table
  /** Relative to the package. */
  files: string[]
  locked: LockedCrate[]
  /** What no registry takes, each as a sentence. */
  obstacles: string[]
  /** What is left out, or what some registries refuse. */
  warnings: string[]
}

/** `together` are the packages that are sent with it, and `registry` is where they go, if not to the default one. */
export async function describeCrate(
  project: Project,
  pkg: Located,
  together: Located[],
  registry: string | undefined,
): Promise<CrateToPublish> {
  const lock = await openLock(project, pkg)
  const { manifest, lost, lostInTests } = await describeAsManifest(project, pkg, lock)
  const header = tableAt(manifest, 'package')
  const { files, outside } = filesOf(project, pkg)
  const obstacles = [...lost.filter((it) => !lostInTests.includes(it)), ...outside]
  const warnings = lostInTests.map((it) => `${it}; only the tests need that`)
  if (!header.description)
    warnings.push('it has no description, which some registries ask for; that is its first `//!` line')
  if (!header.license)
    warnings.push('it has no licence, which some registries ask for; write `// SPDX-License-Identifier: …`')

  for (const owner of [manifest, ...Object.values(tableAt(manifest, 'target'))]) {
    for (const section of ['dependencies', 'dev-dependencies']) {
      const table = tableAt(owner, section)
      for (const name of Object.keys(table)) {
        const spec = tableAt(table, name)
        if (spec.git !== undefined) {
          const text = `\`${name}\` is imported from a repository, and a published crate can depend only on crates`
          if (section === 'dependencies') obstacles.push(text)
          else warnings.push(`${text}; only the tests need that`)
          delete table[name]
        } else if (spec.path !== undefined)
          await fromRegistry(project, resolve(pkg.dir, spec.path as string), spec, together, registry)
        else if (spec.version === '*')
          warnings.push(
            `\`crate:${name}\` has no version, which some registries refuse; \`tpkg add ${name}\` writes one`,
          )
      }
    }
  }
  const [name = '', version = ''] = [header.name, header.version].map(textOf)
  return {
    pkg,
    name,
    version,
    manifest,
    files,
    locked: lock.pins.crate,
    obstacles: unique(obstacles),
    warnings: unique(warnings),
  }
}

/** A package of the user's own is taken from the registry that this one goes to. */
async function fromRegistry(
  project: Project,
  dir: string,
  spec: Table,
  together: Located[],
  registry: string | undefined,
): Promise<void> {
  if (spec.version === undefined) {
    const { packages, current } = await outlineOf(project, project.locator.atPath(dir))
    spec.version = packages[current ?? '']?.version
  }
  spec.registry = registry
  if (!together.some((it) => it.dir === dir)) delete spec.path
}

/** A module counts wherever in the package it is. */
function filesOf(project: Project, pkg: Located): { files: string[]; outside: string[] } {
  const { session, sources } = project
  const { reader } = session
  const listed = ownFiles(project, pkg)
  const modules = inferredCrates(reader, sources, pkg).flatMap(({ source }) => sources.crate(source).files)
  const own = modules.filter((file) => isWithin(file, pkg.dir))
  return {
    files: unique([...listed, ...own.map((file) => relative(pkg.dir, file))]).sort(),
    outside: modules
      .filter((file) => !own.includes(file))
      .map((file) => `\`${displayPath(session, file)}\` lies outside the package`),
  }
}
