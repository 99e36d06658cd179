#!/usr/bin/env node
const { main } = require('../dist/main.js')

// If the work ends without an answer, that must not pass for success.
process.exitCode = 65
main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code),
  (error) => console.error(`error: ${error.message}`),
)
