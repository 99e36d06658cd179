/** Looks up, compiles or links a unit that has stand-ins below it, and checks that they have made no difference to it. */
import { attempt } from '../../base/attempt'
import { isBuildFailure } from '../../base/errors'
import { once } from '../../base/memo'
import { isSharedLibrary } from '../../unit/file-names'
import { links, type Unit } from '../../unit/unit'
import { StoreMiss } from '../../workcache/store'
import type { UnitResult } from '../artifacts'
import { messageIn } from '../report/diagnostics'
import { Compilation, type CompileRequest } from '../rustc/compile'
import { isSuspect } from '../rustc/process'
import { linkAgain } from './kept-link'
import { panicLocations, type PanicLocation } from './objects/panic-locations'
import type { OutdatedFiles } from './outdated'

/** Notes why these libraries are to have no stand-in, and returns the error that starts the build again. */
export type Refuse = (reasons: (readonly [library: Unit, reason: string])[]) => Error

/** Its messages are held back until they are known to be those of a cold build. */
export function compileDependent(
  request: CompileRequest,
  below: Map<Unit, OutdatedFiles>,
  refuse: Refuse,
): [Compilation, Promise<UnitResult>] {
  const { unit, jobSlot } = request
  const messages: string[] = []
  const compilation = new Compilation({ ...request, jobSlot: { ...jobSlot, message: (it) => void messages.push(it) } })
  const require = (objection: (outdated: OutdatedFiles) => string | undefined): void => {
    const reasons = [...below].flatMap(([library, outdated]) => {
      const { trace } = compilation
      const reason = objection(outdated) ?? (trace && outdated.inTrace(unit, trace))
      return reason === undefined ? [] : [[library, reason] as const]
    })
    if (reasons.length > 0) throw refuse(reasons)
    for (const line of messages) jobSlot.message(line)
  }

  const checked = async (): Promise<UnitResult> => {
    const result = await compilation
      .result((recorder) => linkAgain(compilation, recorder))
      .catch((error: unknown) => {
        if (!isBuildFailure(error) && !(error instanceof StoreMiss)) throw error
        const errors = messages.map(messageIn).filter(({ level }) => level.startsWith('error'))
        const isInSource = isBuildFailure(error) && errors.length > 0 && !errors.some(isSuspect)
        require((outdated) =>
          isInSource
            ? outdated.inMessages(unit, messages)
            : `\`${unit.name}\` could not be built on its earlier metadata`,
        )
        throw error
      })
    await result.ready
    const locations = once(() => attempt(() => (links(unit) ? locationsIn(result) : [])))
    const inProgram = (outdated: OutdatedFiles): string | undefined => {
      const found = outdated.hasMovedDerives ? locations() : []
      return found ? outdated.inProgram(unit, found) : `the panic locations of \`${unit.name}\` cannot be read`
    }
    require((outdated) => (result.outcome && outdated.inResult(unit, result.outcome)) ?? inProgram(outdated))
    return result
  }
  return [compilation, checked()]
}

/** The panic locations in the programs and shared libraries of a unit that links. */
export function locationsIn({ files }: UnitResult): PanicLocation[] {
  const linked = files.filter(({ file }) => file.executable || isSharedLibrary(file.name))
  return linked.flatMap(({ path }) => panicLocations(path))
}
