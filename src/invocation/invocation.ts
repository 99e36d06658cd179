/** What the entry loads, as one piece, to carry out a command line. */
export { standInForCargo } from './cargo/stand-in'
export { perform, printKnownIds, refuse } from './perform'
