import { linux } from './linux'
import { macos } from './macos'
import type { OperatingSystem } from './operating-system'
import { unix } from './unix'
import { windows } from './windows'

const SYSTEMS: Partial<Record<NodeJS.Platform, OperatingSystem>> = { linux, darwin: macos, win32: windows }

/** The system that tpkg runs on. */
export const os: OperatingSystem = SYSTEMS[process.platform] ?? unix
