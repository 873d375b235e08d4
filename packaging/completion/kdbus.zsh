#compdef kdbus
# The executable knows its commands and options, and prints each as WORD:DESCRIPTION.

local dashes=${words[(i)--]}
if (( dashes < CURRENT )); then
    # What follows is another program's command line.
    shift dashes words
    (( CURRENT -= dashes ))
    _normal
    return
fi

local -a candidates
candidates=(${(f)"$(${~words[1]} __complete -- "${(@Q)words[2,CURRENT-1]}" 2>/dev/null)"})
# Options come only after a dash, so that files are offered otherwise.
[[ $PREFIX == -* ]] || candidates=(${candidates:#-*})
candidates=(${candidates%:})
_describe kdbus candidates || _files
