name: tpkg
description: Installs tpkg as `cargo`, and carries its cache from run to run, so that only what a commit touches is compiled and tested
inputs:
  key:
    description: Tells this job's cache from that of others with the same ID, as in a matrix
    default: ''
  working-directory:
    description: The project's directory
    default: .
  save:
    description: Whether to save the cache. By default it is saved by a push to the default branch, or by a scheduled or manual run there
    default: ''
  cache-tests:
    description: Whether tests that have passed are skipped while all that they read is the same
    default: 'true'
runs:
  using: node24
  main: action/restore.mjs
  post: action/save.mjs
  post-if: '!cancelled()'
