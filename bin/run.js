#!/bin/sh
':' //; set -f
':' /*
# This file is a shell script down to `exec`, and JavaScript from there on. Node resets ignored signals, raises the limit on
# open files, hides which descriptors it was given and decodes variables, all before any script runs. So the shell writes
# those down, for src/os/launch-record.ts to read.
set +aefu
tpkg_node=${TPKG_NODE:-node}
IFS='
'

tpkg_open=
tpkg_dir=/proc/self/fd
[ -d $tpkg_dir ] || tpkg_dir=/dev/fd
for tpkg_it in $tpkg_dir/[3-9] $tpkg_dir/??*; do
  # The shell has descriptors of its own, for the listing and for its scripts.
  [ ! -e "$tpkg_it" ] || [ "$tpkg_it" -ef "$0" ] || [ "$tpkg_it" -ef "${tpkg_script-}" ] ||
    tpkg_open="$tpkg_open ${tpkg_it#"$tpkg_dir"/}"
done
export TPKG_LAUNCH_OPEN="$tpkg_open"

# A shell adds some variables and drops others, but the kernel still has those that it was given. They are passed on in
# hexadecimal, in parts that each fit in a variable.
tpkg_parts=0
if [ -r /proc/self/environ ]; then
  for tpkg_it in $(
    export PATH="/usr/bin:/bin:$PATH" LC_ALL=C
    exec od -An -v -tx8 -w32768 -N524288 - /proc/self/status /proc/self/limits
  ); do
    export "TPKG_LAUNCH_$((tpkg_parts += 1))=$tpkg_it"
  done </proc/self/environ 2>/dev/null
fi
# Failing that, a shell can tell the limit, and whether it survives a hang-up.
[ $tpkg_parts != 0 ] || export TPKG_LAUNCH_PROBE="$(
  exec 2>/dev/null
  /bin/sh -c 'ulimit -Sn; kill -HUP $$; echo survived' || :
)"

exec "$tpkg_node" -- "$0" "$@"
*/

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
