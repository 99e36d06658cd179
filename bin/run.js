#!/usr/bin/env node
// If the work ends without an answer, that must not pass for success.
process.exitCode = 65
load()
  ?.main(process.argv.slice(2))
  .then(
    (code) => (process.exitCode = code),
    (error) => console.error(`error: ${error.message}`),
  )

/** An installer that runs no scripts links to a clone without building it. */
function load() {
  try {
    return require('../dist/main.js')
  } catch (error) {
    if (error.code !== 'MODULE_NOT_FOUND') throw error
    const root = require('node:path').dirname(__dirname)
    const isClone = require('node:fs').existsSync(`${root}/scripts/ready.mjs`)
    const hint = isClone
      ? `run \`npm run prepare\` in \`${root}\``
      : 'install the tarball that `npm pack` makes in a clone'
    console.error(`error: this copy of tpkg has not been built\n  hint: ${hint}`)
  }
}
