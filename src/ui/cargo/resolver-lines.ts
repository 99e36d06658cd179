/**
 * Puts the lines that Cargo printed while it resolved for tpkg where a build of Cargo's has them. tpkg learns of a manifest's
 * warnings only afterwards, may ask twice, and may yet hand the line to Cargo, which then prints some of them again.
 */
import type { TpkgEvent, WarningStage } from '../../base/events'
import { HeldEvents } from '../../base/held-events'
import { words } from '../../base/text'

const VERBS = words('Updating Skipping Locking Adding Removing Downgrading Downloading Downloaded Unpacking')

const verbOf = (event: TpkgEvent): string => (event.type === 'status' ? event.verb : '')
const stageOf = (event: TpkgEvent): WarningStage | undefined => (event.type === 'warning' ? event.stage : undefined)
const isUpdate = (event: TpkgEvent): boolean =>
  ['Updating', 'Skipping'].includes(verbOf(event)) || stageOf(event) === 'fetching'
const isBeforeDownloads = (event: TpkgEvent): boolean => !/^(Download|Unpacking)/.test(verbOf(event))

export class ResolverLines {
  private readonly held: HeldEvents
  /** The sources that the running call of Cargo has updated, and those of earlier calls. */
  private readonly updating: string[] = []
  private readonly updated = new Set<string>()

  constructor(private readonly say: (event: TpkgEvent) => void) {
    this.held = new HeldEvents(say)
  }

  /** Takes every event of the command. */
  pass(event: TpkgEvent): void {
    if (event.type === 'command') for (const source of this.updating.splice(0)) this.updated.add(source)
    if (event.type === 'status' && event.verb === 'Updating') {
      if (this.updated.has(event.subject)) return
      this.updating.push(event.subject)
    }
    const stage = stageOf(event)
    if (stage === 'fetching' || VERBS.includes(verbOf(event))) return this.held.hold(event)
    const isSilent = event.type === 'command' ? event.isProbe : event.type === 'fetch' || verbOf(event) === 'Profile'
    if (stage === 'resolving') this.held.releaseWhile(isUpdate)
    else if (stage === 'locked') this.held.releaseWhile(isBeforeDownloads)
    else if (stage === undefined && !isSilent) this.held.release()
    this.say(event)
  }

  release(): void {
    this.held.release()
  }

  /** The line goes to Cargo. That updates its sources again, unless it finds them in the lock which has just been written. */
  abandon(): void {
    const events = this.held.take()
    if (!events.every(isUpdate)) events.forEach(this.say)
  }
}
