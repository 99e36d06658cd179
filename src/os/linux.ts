/** Linux, which tells about processes and the processor through `/proc`. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { attempt } from '../base/attempt'
import type { OperatingSystem } from './operating-system'
import { killingThrough, THROUGH_TOOLS, unix } from './unix'

const targetOf = (link: string): string | undefined => attempt(() => readlinkSync(link))

function childrenOf(pid: number): number[] {
  const tasks = `/proc/${pid}/task`
  const lists = attempt(() => readdirSync(tasks).map((id) => readFileSync(`${tasks}/${id}/children`)))
  // A kernel can be built without these files.
  return lists?.join(' ').split(' ').filter(Boolean).map(Number) ?? THROUGH_TOOLS.childrenOf(pid)
}

export const linux: OperatingSystem = {
  ...unix,
  hasTracer: true,
  ...killingThrough({ childrenOf, directoryOf: (pid) => targetOf(`/proc/${pid}/cwd`) }),

  inheritedPipe(read, write) {
    const [path, parent] = [`/proc/self/fd/${read}`, `/proc/${process.ppid}/fd`]
    const pipe = targetOf(path)
    if (!pipe?.startsWith('pipe:') || targetOf(`/proc/self/fd/${write}`) !== pipe) return undefined
    // Node's own pipes may have these numbers too. A pipe was really inherited only if the parent has it open.
    return attempt(() => readdirSync(parent))?.some((name) => targetOf(`${parent}/${name}`) === pipe) ? path : undefined
  },
  pathOfDescriptor: (descriptor) => `/proc/${process.pid}/fd/${descriptor}`,

  describeProcessor() {
    const info = attempt(() => readFileSync('/proc/cpuinfo', 'utf8')) ?? ''
    return `${unix.describeProcessor()}\n${/^(flags|Features)\s*:.*$/m.exec(info)?.[0]}`
  },
}
