// Gives the checkout an SQLite binding for the running Node, if better-sqlite3 has none. Tests have a new home each, and find it here.
import { createRequire } from 'node:module'

const { shipBinding } = createRequire(import.meta.url)('../dist/ship-binding.js')

/** The file of the binding. */
export const binding = await shipBinding(({ type, verb, subject }) => {
  if (type === 'status') console.error(verb, subject)
}).catch(({ message, details = [], hint }) => {
  console.error([`error: ${message}`, ...details, ...(hint ? [`hint: ${hint}`] : [])].join('\n  '))
  process.exit(1)
})
