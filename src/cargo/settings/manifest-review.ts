/** Checks manifests against the table of settings, under a Cargo that is newer than the table. An older one warns by itself. */
import { displayPath } from '../../files/paths'
import { readToml, tableAt } from '../../inputs/toml'
import type { Cargo } from '../client'
import { isIgnored, warningsOnManifest } from './ask'
import type { SettingsReview } from './review'
import { entriesIn, type SettingEntry } from './lookup'
import { MANIFEST_KEYS, NEWEST_KNOWN, UNSTABLE } from './table'

export async function reviewManifests(cargo: Cargo, paths: string[]): Promise<SettingsReview> {
  const unhandled: string[] = []
  for (const path of cargo.version.minor > NEWEST_KNOWN ? paths : []) {
    const doubtful = entriesIn((await readToml(cargo.session, path)) ?? {}, MANIFEST_KEYS).filter(isDoubtful)
    const said = doubtful.length > 0 ? await warningsOnManifest(cargo, path) : []
    for (const { keys } of doubtful.filter((it) => !isIgnored(said, it.keys)))
      unhandled.push(`\`${keys.join('.')}\` in \`${displayPath(cargo.session, path)}\``)
  }
  return { unhandled, warnings: [] }
}

/** Whether tpkg may not understand an entry. `misplaced` is harmless here: it marks a dependency that is only a version. */
function isDoubtful({ keys, value, setting, misplaced }: SettingEntry): boolean {
  if (keys[0] === 'profile' || misplaced) return false
  if (!setting) return true
  if (setting.since === UNSTABLE) return setting.treatment === 'handed-over'
  return setting.shape !== undefined && !setting.shape.fits(value) && tableAt(value).workspace !== true
}
