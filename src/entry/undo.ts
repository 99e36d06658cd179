/**
 * An edit that is undone brings back the replay before the last. That one is checked fact by fact, as any replay is. Only
 * the files that the last run placed may differ, and those are copied from the store.
 */
import { chmodSync, rmSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { ownStampOf, statOf, variablesOf, type Fact } from '../system/facts'
import { cloneFile, moveIntoPlace, temporaryBeside } from '../system/files'
import { digestLargeFile } from '../system/hash'
import { recheck, type Edit } from '../system/recheck'
import { summary } from '../ui/style'
import { replaysDir, type Answer, type Replay, type ReplayFile } from '../workcache/replay'
import { blobPath, BLOBS } from '../workcache/settings'

/** The facts of the `last` replay have been brought up to date with the `edits`. Returns nothing if a build is needed. */
export async function undo<Call>(
  file: ReplayFile<Call>,
  last: Replay<Call>,
  edits: Edit[],
): Promise<Answer | undefined> {
  const { changes } = last
  if (!changes) return undefined
  const began = process.uptime()
  const before = file.read('before')
  if (!before?.answer || variablesOf(process.env, before.variables) !== before.values) return undefined
  const known = new Set(last.facts.map(claimOf))
  const unknown = before.facts.filter((fact) => !known.has(claimOf(fact)))
  const outputs = new Set(changes.outputs)
  const isOutput = (fact: Fact): boolean => fact[0] === 'content' && outputs.has(fact[1])
  const others = unknown.filter((fact) => !isOutput(fact))
  if ((await recheck(others, process.env)) === 'changed' || !(await restore(unknown.filter(isOutput)))) return undefined
  file.goBack(before, edits, changes)
  return withRestored(before.answer, changes.units, process.uptime() - began)
}

/** A fact without its stamp. */
function claimOf(fact: Fact): string {
  return `${fact[0]}\0${fact[1]}\0${fact[3]}`
}

/** Makes some facts about the contents of files true, and renews their stamps. No file changes unless all can be had. */
async function restore(facts: Fact[]): Promise<boolean> {
  const store = join(dirname(replaysDir(process.env, process.cwd())), BLOBS)
  const copies = new Map<Fact, string>()
  try {
    for (const fact of facts) {
      const [, path, , digest] = fact
      const [blob, copy] = [blobPath(store, digest), temporaryBeside(path)]
      copies.set(fact, copy)
      const [hashed, cloned] = await Promise.allSettled([digestLargeFile(blob), cloneFile(blob, copy)])
      if (cloned.status === 'rejected' || hashed.status === 'rejected' || hashed.value !== digest) return false
      chmodSync(copy, statSync(path).mode)
    }
    for (const [fact, copy] of copies) {
      moveIntoPlace(copy, fact[1])
      fact[2] = ownStampOf(statOf(fact[1]))
    }
    return true
  } catch {
    // The build that follows meets the same trouble, and can explain it.
    return false
  } finally {
    for (const copy of copies.values()) rmSync(copy, { force: true })
  }
}

/** An answer calls every unit fresh, and this one is given when some have been restored. */
function withRestored(answer: Answer, restored: number, seconds: number): Answer {
  const { stderr, units } = answer
  const counts = { compiled: 0, compiledRemotely: 0, remote: 0, seconds }
  const allFresh = summary({ ...counts, restored: 0, fresh: units })
  const at = stderr.lastIndexOf(allFresh)
  if (at < 0) return answer
  const now = summary({ ...counts, restored, fresh: units - restored })
  return { ...answer, stderr: stderr.slice(0, at) + now + stderr.slice(at + allFresh.length) }
}
