import { basename, join } from '../os/path'

/** A file of tpkg's own package. This code runs from a bundle in `dist/`, or in tests from where it is. */
export function shipped(name: string): string {
  return join(__dirname, basename(__dirname) === 'dist' ? '..' : '../..', name)
}
