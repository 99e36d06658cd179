/** The exports of the bundle that the entry loads to start a process. Most repeated commands start none. */
export { become } from './become'
export { Launcher } from './launcher'
export { plainCaller, runProcess } from './run'
