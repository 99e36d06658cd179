import { fstatSync } from 'node:fs'
import { isatty } from 'node:tty'
import { statOf } from '../files/status'

/** Tells a terminal from a pipe, a file and `/dev/null` without loading Node's terminal support. */
export function isDevice(fd: number): boolean {
  try {
    const stats = fstatSync(fd)
    return stats.isCharacterDevice() && stats.rdev !== statOf('/dev/null')?.rdev
  } catch {
    return false
  }
}

/** The first test spares most runs the loading of Node's terminal support. */
export function isTerminal(descriptor: number): boolean {
  return isDevice(descriptor) && isatty(descriptor)
}
