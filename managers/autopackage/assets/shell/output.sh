# shellcheck shell=bash
# API functions that print progress and messages.

# shellcheck disable=SC2059
outn() { printf -- "${1-}" "${@:2}"; }

out() {
  outn "$@"
  echo
}

err() { printf '%s\n' "$*" >&2; }
warn() { _apkg_call emitMessage warning "$*"; }
trace() { :; }

_apkg_set_color() {
  if [[ -t 1 && -z ${NO_COLOR-} ]]; then printf '\033[%sm' "$1"; fi
}

red() { _apkg_set_color 31; }
green() { _apkg_set_color 32; }
yellow() { _apkg_set_color 33; }
blue() { _apkg_set_color 34; }
cyan() { _apkg_set_color 36; }
normal() { _apkg_set_color 0; }

outputStatus() { printf '%s\n' "$*"; }

# Stores the label until the result is known, so that output from the check does not split the status line.
outputTest() { _apkg_check_label=$*; }
_apkg_output_result() { printf 'Checking for %s ... %s\n' "${_apkg_check_label-}" "$1"; }
outputTestPass() { _apkg_output_result passed; }
outputTestFail() { _apkg_output_result failed; }
outputTestRecommend() { _apkg_output_result recommended; }

outputFail() {
  err "$*"
  _apkg_call recordError "$*"
}

progressBar() {
  if [[ -n ${3-} ]]; then printf '%s (%s/%s)\n' "$3" "$1" "$2"; fi
}
