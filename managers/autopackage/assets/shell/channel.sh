# shellcheck shell=bash
# Client for calls from bash to Node. shell/channel.ts implements the server and documents the protocol.

_apkg_call() {
  local _apkg_pipe=$_apkg_channel/$BASHPID _apkg_status=1
  [[ -p $_apkg_pipe ]] || command mkfifo "$_apkg_pipe" || return 1
  printf '%s\0' "$PWD" "$@" >|"$_apkg_pipe.request" || return 1
  {
    echo "$BASHPID" 1<>"$_apkg_channel/calls"
    # Poll, so that a background job does not block indefinitely after its script or fitout exits.
    while [[ -e $_apkg_pipe.request ]]; do
      read -r -t 1 _ || kill -0 "$_apkg_host_pid" 2>/dev/null || return 1
    done
  } <>"$_apkg_pipe"
  # shellcheck source=/dev/null
  source "$_apkg_pipe.reply"
  return "$_apkg_status"
}

# Prints the message $1 to stderr, prefixed with the name of the API function that the script called.
_apkg_print_error() {
  local frame name=""
  for ((frame = 1; frame < ${#FUNCNAME[@]}; frame++)); do
    [[ ${BASH_SOURCE[frame]} == "$_apkg_api"/* || ${BASH_SOURCE[frame]} == *.reply ]] || break
    [[ ${FUNCNAME[frame]} == _apkg_* || ${FUNCNAME[frame]} == source ]] || name=${FUNCNAME[frame]}
  done
  _apkg_last_error="${name:+$name: }$1"
  printf '%s\n' "$_apkg_last_error" >&2
}

# Returns 1. If `set -e` is in effect, also marks the install as failed with `_apkg_last_error`, because a pipeline
# or a background job could discard the exit status.
_apkg_fail() {
  [[ $- == *e* ]] || return 1
  set +e
  # Bash ignores `set -e` while the caller's exit status is being tested. In that case this subshell exits with 0.
  (
    trap - ERR
    set -e
    false
    true
  )
  # shellcheck disable=SC2181
  (($? == 0)) || _apkg_call markScriptFailed "${_apkg_last_error-}"
  set -e
  return 1
}

_apkg_fail_with_error() {
  _apkg_print_error "$1"
  _apkg_fail
}

_apkg_apply_change() {
  _apkg_call "$@" || _apkg_fail
}

# Sets `_apkg_temporary` to a new temporary directory, which is deleted when the script exits.
_apkg_create_temp_directory() {
  _apkg_temporary=$(command mktemp -d "$_apkg_channel/temporary.XXXXXX")
}
