#!/bin/sh
# Installs or upgrades tpkg from the archive of `npm run archive`, which has its own Node:  sh install.sh ARCHIVE [PREFIX]
# ARCHIVE.sha256 must be beside the archive. It makes PREFIX/lib/tpkg and PREFIX/bin/tpkg; PREFIX is ~/.local by default.
set -eu
unset CDPATH

fail() {
  printf 'error: %s\n  hint: %s\n' "$1" "$2" >&2
  exit 65
}
quote() { printf "'%s'" "$(printf %s "$1" | sed "s/'/'\\\\''/g")"; }

[ -f "${1-}" ] && [ $# -le 2 ] || fail 'this needs the path of an archive' 'run `sh install.sh ARCHIVE [PREFIX]`'
archive=$1
[ -f "$archive.sha256" ] || fail "there is no \`$archive.sha256\`" 'get it from where the archive came from'
if command -v sha256sum >/dev/null; then actual=$(sha256sum <"$archive"); else actual=$(shasum -a 256 <"$archive"); fi
[ "${actual%% *}" = "$(cut -c 1-64 <"$archive.sha256")" ] ||
  fail "\`$archive\` does not match its checksum" 'get both files again'

prefix=${2:-$HOME/.local}
mkdir -p -- "$prefix/bin" "$prefix/lib" && [ -w "$prefix/bin" ] && [ -w "$prefix/lib" ] ||
  fail "cannot write in \`$prefix\`" 'name another prefix after the archive'
prefix=$(cd -- "$prefix" && pwd)
home=$prefix/lib/tpkg link=$prefix/bin/tpkg
in_the_way() { fail "\`$1\` was not made by this script" 'move it away, or name another prefix after the archive'; }
if [ -e "$home" ] || [ -L "$home" ]; then [ -f "$home/installed-files" ] && [ ! -L "$home" ] || in_the_way "$home"; fi
if [ -e "$link" ] || [ -L "$link" ]; then [ "$(readlink "$link")" = "$home/bin/run.js" ] || in_the_way "$link"; fi

work=$(mktemp -d "$prefix/lib/.tpkg-XXXXXX")
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM HUP
new=$work/tpkg
tar -xzof - -C "$work" <"$archive" && version=$("$new/bin/run.js" --version) ||
  fail "\`$archive\` holds no tpkg that runs on this machine" "get the archive for $(uname -sm)"

# With the path of the packed Node written into it, the launcher needs no process to find that. The line is inside a
# JavaScript comment, which some paths would end.
case $home/ in *'*/'*) ;; *)
  launcher=$(NODE=$(quote "$home/node/bin/node") awk '/^tpkg_node=/ { $0 = "tpkg_node=" ENVIRON["NODE"] } 1' "$new/bin/run.js") &&
    printf '%s\n' "$launcher" >"$new/bin/run.js" || : ;;
esac
(cd "$new" && : >installed-files && find . -depth ! -name . >installed-files)

old=
if [ -d "$home" ]; then
  old=$(mktemp -d "$prefix/lib/tpkg-old-XXXXXX")
  mv "$home" "$old/tpkg"
fi
mv "$new" "$home"
[ -L "$link" ] || ln -s "$home/bin/run.js" "$link"

# Of the earlier release, only what its list names is removed. A directory that holds anything else stays.
if [ -n "$old" ]; then
  tr '\n' '\0' <"$old/tpkg/installed-files" >"$work/list"
  (cd "$old/tpkg" && { xargs -0 rm -f <"$work/list" || :; } && xargs -0 rmdir <"$work/list") 2>/dev/null || :
  rmdir "$old/tpkg" "$old" 2>/dev/null || printf 'Files that this script did not make are now in %s\n' "$old/tpkg"
fi

printf 'Installed %s as %s\n' "$version" "$link"
[ "$(command -v tpkg)" = "$link" ] ||
  printf 'Put it on PATH with this line, also in the start-up file of your shell:\n  export PATH=%s:"$PATH"\n' "$(quote "$prefix/bin")"
