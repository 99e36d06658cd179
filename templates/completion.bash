# Adds package IDs to oclif's completion of commands and flags, and falls back on file names.
_tpkg_with_ids() {
  _tpkg_autocomplete
  local word=${COMP_WORDS[COMP_CWORD]} id
  [[ $COMP_CWORD -ge 2 && $word != -* && ${COMP_WORDS[1]} != cache ]] || return 0
  COMPREPLY=()
  while IFS= read -r id; do
    [[ $id == "$word"* ]] && COMPREPLY+=("$id")
  done < <(tpkg autocomplete ids 2>/dev/null)
  return 0
}
complete -o default -F _tpkg_with_ids tpkg
