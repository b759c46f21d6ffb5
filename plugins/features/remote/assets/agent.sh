# shellcheck shell=sh disable=SC2154
# Runs on the remote host for the duration of the connection. Each input line calls one of the functions below; the
# response is its output followed by a status line. EOF on stdin cancels the running command.

describe_host() {
  detect_environment
  if find_node npm; then _found=npm; elif find_node node; then _found=node; else _found=none; fi
  printf '%s %s\n' "$_platform" "$_found"
}

receive_bundle() {
  _temp_root=$(mktemp -d "${TMPDIR:-/tmp}/fitout.XXXXXX") || exit 1
  head -c "$1" >"$_temp_root/bundle.sh" || exit 1
}

run_bundle() {
  sh "$_temp_root/bundle.sh" "$@" </dev/null &
  _child=$!
  { { read -r _line; kill "$_child"; } <&3 >/dev/null 2>&1 & } 3<&0
  _watcher=$!
  wait "$_child"
  _status=$?
  kill "$_watcher" 2>/dev/null
  wait "$_watcher" 2>/dev/null
  return "$_status"
}

_temp_root=
# shellcheck disable=SC2034 # Calls use $_newline to encode a newline in an argument.
_newline='
'
trap '[ -z "$_temp_root" ] || rm -rf "$_temp_root"' EXIT
trap 'exit 1' HUP PIPE TERM
_call=:
while
  eval "$_call"
  printf '\nfitout-status %s\n' "$?"
  IFS= read -r _call
do :; done
