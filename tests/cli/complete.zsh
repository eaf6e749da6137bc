# Types $1 and a tab into the interactive zsh $2, and prints the line that results. The completion
# script is ./_labeldex.
prelude='[[ -n $ZSH_MODULES ]] && module_path=($ZSH_MODULES)'
eval $prelude
zmodload zsh/zpty || exit
cat >.zshrc <<EOF
$prelude
fpath=(\$PWD \$fpath)
autoload -U compinit && compinit -u -D
report() { print -r -- \$BUFFER >line; exit }
zle -N report && bindkey '^T' report
PS1='ready> '
EOF
# The shell is given the way to its modules before it loads its line editor.
print -r -- $prelude >.zshenv
zpty shell env ZDOTDIR=$PWD TERM=xterm $2 -d -i
zpty -r -m shell seen '*ready> *' || exit
zpty -w -n shell "$1"$'\t\x14'
while zpty -r shell seen; do :; done
cat line
