#compdef peregrine
# The client says what may follow.
local -a typed offered
typed=("${(@Q)words[1,CURRENT]}")
typed=("${(@)typed/#\~\//$HOME/}")
offered=(${(f)"$($typed[1] complete "${(@)typed[2,-1]}" 2>/dev/null)"})
if [[ $offered[1] == :files ]]; then
  compset -P '--*='
  _files
else
  compadd -- $offered
fi
