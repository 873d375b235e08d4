# Completion for kdbus(1). The executable knows its commands and options, and prints each as WORD:DESCRIPTION.
_kdbus()
{
    local current=${COMP_WORDS[COMP_CWORD]} i
    COMPREPLY=()
    for ((i = 1; i < COMP_CWORD; i++)); do
        if [[ ${COMP_WORDS[i]} == -- ]]; then
            # What follows is another program's command line, which bash-completion knows how to complete.
            if declare -F _command_offset >/dev/null; then
                _command_offset $((i + 1))
            fi
            return
        fi
    done

    local word
    while IFS=: read -r word _; do
        # Options come only after a dash, so that files are offered otherwise.
        if [[ $word == "$current"* && ($word != -* || $current == -*) ]]; then
            COMPREPLY+=("$word")
        fi
    done < <("${1/#\~\//$HOME/}" __complete -- "${COMP_WORDS[@]:1:COMP_CWORD-1}" 2>/dev/null)
}
complete -o default -F _kdbus kdbus
