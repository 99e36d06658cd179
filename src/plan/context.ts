import type { Cargo } from '../cargo/client'
import type { Platforms } from '../cargo/platforms'
import type { Intent } from '../cargo/selection'
import type { ScriptOutput } from '../execute/script/directives'
import type { Located } from '../packages/located'
import { canPatchPrograms } from '../toolchain/platform'
import type { ScriptUnit } from '../unit/unit'
import { SOURCE_LINKS, TARGET_SOURCE_LINKS } from '../workspace/layout'
import type { Units } from './identity'
import type { Project } from './project'

/** What both front ends are given to plan one build. */
export interface PlanContext {
  project: Project
  cargo: Cargo
  platforms: Platforms
  units: Units
  intent: Intent
  /** The keys of the packages that the command line names. */
  named: Set<string>
  /** A package script says which crates there are, so it has to run before its package can be planned. */
  runScript: (unit: ScriptUnit, pkg: Located) => Promise<ScriptOutput>
  /** For `update`: whether a pin of this name still counts. */
  keepPin?: (name: string) => boolean
}

/** The workspace that a package is built in. */
export function buildWorkspace({ locator }: Project, pkg: Located): string {
  return pkg.workspace ?? locator.workspaces.default
}

/** The directory of links in the labels that are compiled. It is the same for every command, if placing can change it. */
export function sourceLinksOf({ targetDir }: Project, { requested }: Platforms): string {
  return targetDir && !requested.every(canPatchPrograms) ? TARGET_SOURCE_LINKS : SOURCE_LINKS
}
