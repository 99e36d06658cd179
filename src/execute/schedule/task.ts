/** The stages of one unit that others can wait for. */
import { startsEarly, type Unit } from '../../unit/unit'
import { including, type Announce, type Artifacts, type Part, type UnitResult } from '../artifacts'

export interface Task {
  /** Enough for another library to start on. */
  early: Promise<Artifacts>
  /** Enough to link: its code, and that of all below it. */
  linkable: Promise<Artifacts>
  /** It and all below it have been recorded and placed. It never settles while the unit's own work is running. */
  done: Promise<UnitResult>
}

/** `below` are the tasks of the unit's dependencies. */
export function startTask(unit: Unit, below: Task[], work: (announce: Announce) => Promise<UnitResult>): Task {
  const listeners = new Map<Part, (artifacts: Artifacts) => void>()
  const announced = (part: Part): Promise<Artifacts> => new Promise((resolve) => listeners.set(part, resolve))
  const [metadata, code] = [announced('metadata'), announced('code')]
  const own = work((part, artifacts) => listeners.get(part)?.(artifacts))
  // A library that started early can finish before its dependencies, and whatever links it needs those too.
  const linkable = Promise.race([code, own]).then(async (artifacts) =>
    startsEarly(unit) ? including(artifacts, await Promise.all(below.map((task) => task.linkable))) : artifacts,
  )
  linkable.catch(() => undefined)
  const done = own.then(async (result) => {
    const [{ digest, ready }] = await Promise.all([linkable, allDone(below)])
    return { ...result, digest, ready }
  })
  return { early: Promise.race([metadata, done]), linkable, done }
}

export function finishedTask(early: Artifacts, result: UnitResult): Task {
  const done = Promise.resolve(result)
  return { early: Promise.resolve(early), linkable: done, done }
}

export function allDone(tasks: Task[]): Promise<unknown> {
  return Promise.all(tasks.map(({ done }) => done))
}
