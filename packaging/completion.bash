# shellcheck shell=bash
# Completion of peregrine for bash. The client says what may follow.
_peregrine() {
  local rest=${COMP_LINE-} words=() word i
  # Bash cuts words at ':' and '=', which IPv6 addresses, selectors and options have. Put them together again.
  for ((i = 0; i <= COMP_CWORD; i++)); do
    word=${COMP_WORDS[i]-}
    if ((i > 0)) && [[ $word && $rest == "$word"* ]]; then words[-1]+=$word; else words+=("$word"); fi
    rest=${rest#*"$word"}
  done
  words=("${words[@]/#\~\//$HOME/}")
  mapfile -t COMPREPLY < <("${words[0]}" complete "${words[@]:1}" 2>/dev/null)
  if [[ ${COMPREPLY[0]-} == :files ]]; then
    COMPREPLY=()
    compopt -o default
    return
  fi
  # It replaces only what follows the last cut.
  local kept=${words[-1]%"${words[-1]##*["${COMP_WORDBREAKS-:=}"]}"}
  for i in "${!COMPREPLY[@]}"; do
    printf -v "COMPREPLY[i]" %q "${COMPREPLY[i]#"$kept"}"
  done
}
complete -F _peregrine peregrine
