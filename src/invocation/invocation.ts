/** The exports of the bundle that the entry loads to carry out a command line. */
export { standInForCargo } from './cargo/stand-in'
export { perform, printKnownIds, refuse } from './perform'
