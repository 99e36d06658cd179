/** Linux, which tells about processes and the processor through `/proc`. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { attempt } from '../base/attempt'
import { decodeList } from '../base/bytes'
import type { OperatingSystem } from './operating-system'
import { killingThrough, THROUGH_TOOLS, unix } from './unix'

const targetOf = (link: string): string | undefined => attempt(() => readlinkSync(link))
const textOf = (file: string): string => attempt(() => readFileSync(file, 'utf8')) ?? ''

function childrenOf(pid: number): number[] {
  const tasks = `/proc/${pid}/task`
  const lists = attempt(() => readdirSync(tasks).map((id) => readFileSync(`${tasks}/${id}/children`)))
  // A kernel can be built without these files.
  return lists?.join(' ').split(' ').filter(Boolean).map(Number) ?? THROUGH_TOOLS.childrenOf(pid)
}

export const linux: OperatingSystem = {
  ...unix,
  hasTracer: true,
  confinement: {
    reads: [
      ...[
        '/usr',
        '/bin',
        '/sbin',
        '/lib',
        '/lib32',
        '/lib64',
        '/etc',
        '/opt',
        '/proc',
        '/sys',
        '/snap',
        '/nix/store',
        '/gnu/store',
      ],
      // The first is often a link that leads out of `/etc`.
      ...['/etc/resolv.conf', '/home/linuxbrew/.linuxbrew'],
    ],
    devices: ['null', 'zero', 'full', 'random', 'urandom'].map((name) => `/dev/${name}`),
  },
  ...killingThrough({ childrenOf, directoryOf: (pid) => targetOf(`/proc/${pid}/cwd`) }),
  ownCommandLine: () => attempt(() => decodeList(readFileSync('/proc/self/cmdline'))),
  isStopped: (pid) => /^State:\s*T/im.test(textOf(`/proc/${pid}/status`)),
  anyProcessHasVariable: (ending) =>
    readdirSync('/proc').some((name) => /^\d+$/.test(name) && textOf(`/proc/${name}/environ`).includes(`${ending}\0`)),
  openFileLimit: () =>
    Number(/^Max open files\s+(\d+)/m.exec(textOf('/proc/self/limits'))?.[1] ?? unix.openFileLimit()),

  inheritedPipe(read, write) {
    const [path, parent] = [`/proc/self/fd/${read}`, `/proc/${process.ppid}/fd`]
    const pipe = targetOf(path)
    if (!pipe?.startsWith('pipe:') || targetOf(`/proc/self/fd/${write}`) !== pipe) return undefined
    // Node's own pipes may have these numbers too. A pipe was really inherited only if the parent has it open.
    return attempt(() => readdirSync(parent))?.some((name) => targetOf(`${parent}/${name}`) === pipe) ? path : undefined
  },
  pathOfDescriptor: (descriptor) => `/proc/${process.pid}/fd/${descriptor}`,

  describeProcessor() {
    const info = textOf('/proc/cpuinfo')
    return `${unix.describeProcessor()}\n${/^(flags|Features)\s*:.*$/m.exec(info)?.[0]}`
  },
}
