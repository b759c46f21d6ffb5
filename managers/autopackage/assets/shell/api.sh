# shellcheck shell=bash
# The shell API for specs and skeletons. Its functions must work under `set -e` and `set -u`, and with any `IFS`.
# Names with the prefix `_apkg_` are private.

for _apkg_part in channel output strings files probes dependencies installers desktop; do
  # shellcheck source=/dev/null
  source "$_apkg_api/$_apkg_part.sh"
done

# Sources the section file $1 inside a function, so that it can use both `return` and `local`.
_apkg_run_section() {
  # shellcheck source=/dev/null
  source "$1"
}

# Calls the function $1 with the file name and line number of the failed command in the section.
_apkg_locate_failure() {
  local frame
  for ((frame = 1; frame < ${#BASH_SOURCE[@]}; frame++)); do
    case ${BASH_SOURCE[frame]} in
      "$_apkg_api"/* | "$_apkg_channel"/* | environment | main | "") ;;
      *)
        "$1" "${BASH_SOURCE[frame]}" "${BASH_LINENO[frame - 1]}"
        return 0
        ;;
    esac
  done
}

_apkg_record_failure() { _apkg_call recordFailureLocation "$1" "$2"; }

# ERR trap that exits before `set -e` does: bash 5.2 prints internal errors if `set -e` aborts a file that was
# sourced inside a function.
_apkg_exit_on_failure() {
  local status=$?
  [[ $- == *e* ]] || return 0
  _apkg_locate_failure _apkg_record_failure || true
  exit "$status"
}

_apkg_run_strict_section() {
  trap _apkg_exit_on_failure ERR
  set -eE
  _apkg_run_section "$1"
}

_apkg_errexit_stack=""

pushOptE() {
  if [[ $- == *e* ]]; then _apkg_errexit_stack+="-"; else _apkg_errexit_stack+="+"; fi
}

popOptE() {
  [[ -n $_apkg_errexit_stack ]] || return 0
  set "${_apkg_errexit_stack: -1}e"
  _apkg_errexit_stack=${_apkg_errexit_stack%?}
}

setVariables() {
  while (($# >= 2)); do
    export "$1=$2" || return 1
    _apkg_call setVariable "$1" "$2" || return
    shift 2
  done
  (($# == 0)) || _apkg_fail_with_error "expected NAME VALUE argument pairs"
}
