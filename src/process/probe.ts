import type { Context } from '../inputs/context'
import { runProcess } from './run'

/** Like `runProcess`, for a question of tpkg's own to a tool. `tpkg cargo -v` shows only the steps of the build. */
export const runProbe: typeof runProcess = (caller, command, streams) => {
  const emit: Context['emit'] = (event) => caller.emit(event.type === 'command' ? { ...event, isProbe: true } : event)
  return runProcess({ ...caller, emit }, command, streams)
}
