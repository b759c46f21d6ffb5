# shellcheck shell=sh disable=SC2154
# Code shared by all self-extracting files. The settings above and main() below are specific to each file.

# fail STATUS MESSAGE [HINT]
fail() {
  printf '%s: %s\n' "${_self##*/}" "$2" >&2
  [ $# -lt 3 ] || printf '  %s\n' "$3" >&2
  exit "$1"
}

has_command() { command -v "$1" >/dev/null 2>&1; }

compute_sha256() {
  if has_command sha256sum; then sha256sum; elif has_command shasum; then shasum -a 256; else openssl dgst -sha256 -r; fi | cut -c1-64
}

# Copy and paste can add or drop trailing newlines, so a base64 file is read with its empty lines removed.
read_script_tail() {
  if [ -n "$_decoder" ]; then { cat "$_self" && echo; } | sed '/^$/d' | tail "$@"; else tail "$@" "$_self"; fi
}

verify_script() {
  _missing=
  for _tool in tar gzip cat head tail cut sed tr uname mktemp mkdir mv rm $_decoder; do
    has_command "$_tool" || _missing="$_missing $_tool"
  done
  has_command sha256sum || has_command shasum || has_command openssl || _missing="$_missing sha256sum"
  [ -z "$_missing" ] || fail 1 "required commands are not on PATH:$_missing"
  if [ ! -f "$_self" ] || [ "$(head -n 2 "$_self" | tail -n 1 | cut -c1-10)" != '{ _digest=' ]; then
    fail 2 "this script reads its own file, so it cannot run from a pipe" "Save it, then run: sh FILE"
  fi
  if [ "$(read_script_tail -n +3 | compute_sha256)" != "$_digest" ]; then
    fail 2 "the file is corrupt: SHA-256 digest mismatch" "Nothing was changed. Copy or download it again."
  fi
}

# Sets $_part_start (counted from the end of the file), $_part_size and $_part_id.
find_part() {
  for _part in $_parts; do
    [ "${_part%%:*}" = "$1" ] || continue
    _part_id=${_part##*:}
    _part=${_part#*:}
    _part_start=${_part%%:*}
    _part=${_part#*:}
    _part_size=${_part%%:*}
    return 0
  done
  return 1
}

read_part() {
  find_part "$1"
  read_script_tail -c "$_part_start" 2>/dev/null | head -c "$_part_size" | if [ -n "$_decoder" ]; then base64 -d; else cat; fi
}

unpack_part() {
  read_part "$1" | (cd "$2" && tar -xzf -) || fail 1 "could not unpack into $2" "Is the disk full?"
}

list_parts() {
  for _part_spec in $_parts; do read_part "${_part_spec%%:*}" | tar -tzf - || exit 1; done
}

extract_parts() {
  [ -n "${1-}" ] || fail 2 "missing argument: the directory to extract into"
  case $1 in /*) _directory=$1 ;; *) _directory=$PWD/$1 ;; esac
  [ -z "$(ls -A "$_directory" 2>/dev/null)" ] || fail 2 "$1 is not empty" "Specify a new or empty directory."
  mkdir -p "$_directory" || exit 1
  for _part_spec in $_parts; do unpack_part "${_part_spec%%:*}" "$_directory"; done
}

# Runtimes are unpacked into a staging directory and then renamed, so a partially written runtime is never used.
create_staging_dir() {
  # The state directory gets mode 700; its ancestors get the default mode.
  mkdir -p "${_runtime_dir%/*/*}/" 2>/dev/null && mkdir -m 700 "${_runtime_dir%/*}" 2>/dev/null
  if ! mkdir -p "$_runtime_dir" || ! _staging_dir=$(mktemp -d "$_runtime_dir/.new.XXXXXX"); then
    fail 1 "cannot write to $_runtime_dir" "Set FITOUT_HOME to a writable directory."
  fi
}

# commit_staged NAME TARGET: renames $_staging_dir/NAME to TARGET, unless a concurrent process has created TARGET.
commit_staged() {
  [ -d "$2" ] || mv "$_staging_dir/$1" "$2" || exit 1
  rm -rf "$_staging_dir"
}

commit_node() {
  commit_staged "$1" "$2"
  _node=$2/bin/node
  [ "$_runtime_dir" = "$_temp_root/runtime" ] || printf 'Node.js %s is kept in %s\n' "$_node_version" "$2/bin" >&2
}

use_embedded_node() {
  [ "$_platform" = "$_node_platform" ] || return 1
  find_part node
  _node_dir=$_runtime_dir/node-v$_node_version-$_platform-$_part_id
  _node=$_node_dir/bin/node
  is_supported_node "$_node" && return 0
  create_staging_dir
  unpack_part node "$_staging_dir"
  is_supported_node "$_staging_dir/node/bin/node" || return 1
  [ -x "$_node" ] || rm -rf "$_node_dir"
  commit_node node "$_node_dir"
}

download_file() {
  if has_command curl; then
    supervise_command curl -fsSL --connect-timeout 30 --speed-limit 1 --speed-time 60 --retry 2 -o "$_staging_dir/$1" "$_base_url/$1"
  else
    supervise_command wget -q -T 60 -t 3 -O "$_staging_dir/$1" "$_base_url/$1"
  fi && return 0
  [ -z "$_signal_status" ] || exit "$_signal_status"
  fail 1 "$_node_error, and $_redacted_url/$1 could not be fetched" "Install Node.js $_node_required, or set FITOUT_NODE_MIRROR to a reachable URL."
}

fetch_node() {
  _base_url=${FITOUT_NODE_MIRROR:-$_node_mirror}
  _base_url=${_base_url%/}/v$_node_version
  _redacted_url=$(printf '%s\n' "$_base_url" | sed 's#://[^/]*@#://***@#')
  case $_platform in
    linux-arm) _release=node-v$_node_version-linux-armv7l ;;
    linux-ppc64) _release=node-v$_node_version-linux-ppc64le ;;
    *) _release=node-v$_node_version-$_platform ;;
  esac
  has_command curl || has_command wget || fail 1 "$_node_error, and neither curl nor wget is on PATH to download it"
  printf '%s; fetching %s\n' "$_node_error" "$_redacted_url/$_release.tar.gz" >&2
  create_staging_dir
  _expected=${FITOUT_NODE_SHA256-}
  if [ -z "$_expected" ]; then
    download_file SHASUMS256.txt
    _expected=$(sed -n "s/^\([0-9a-f]\{64\}\)  *$_release\.tar\.gz\$/\1/p" "$_staging_dir/SHASUMS256.txt")
    [ -n "$_expected" ] || fail 1 "$_redacted_url/SHASUMS256.txt does not list $_release.tar.gz" "Install Node.js $_node_required."
  fi
  download_file "$_release.tar.gz"
  _actual=$(compute_sha256 <"$_staging_dir/$_release.tar.gz")
  [ "$_actual" = "$_expected" ] || fail 1 "$_release.tar.gz does not match its checksum" "expected $_expected, got $_actual"
  (cd "$_staging_dir" && tar -xzof "$_release.tar.gz") || fail 1 "could not unpack $_release.tar.gz"
  is_supported_node "$_staging_dir/$_release/bin/node" || fail 1 "$_release does not run on this machine" "Install Node.js $_node_required."
  commit_node "$_release" "$_runtime_dir/$_release"
}

# Sets $_node and prepends its directory to PATH, for npm and the installer's other child processes.
select_node() {
  _node_error="Node.js $_node_required is needed and was not found"
  if has_command node; then _node_error="Node.js $_node_required is needed, not $(node --version 2>/dev/null </dev/null)"; fi
  if use_embedded_node || find_node npm || find_node node; then :
  elif [ -z "$_node_platform" ]; then fetch_node
  elif [ "$_platform" = "$_node_platform" ]; then
    fail 1 "$_node_error, and the embedded Node.js does not run on this machine" "It may need a newer C library, or $_runtime_dir may be mounted noexec."
  else
    fail 1 "$_node_error, and the embedded Node.js is for $_node_platform, not $_platform" "Install Node.js, or build this file on $_platform."
  fi
  [ "$_node" = "$(command -v node)" ] || PATH=${_node%/*}:$PATH
  export PATH
}

# on_signal NAME STATUS
on_signal() {
  _signal_status=$2
  [ -n "$_child" ] || exit "$2"
  _signalled=yes
  kill -s "$1" "$_child" 2>/dev/null
}

# The shell defers traps while a foreground command runs, so run "$@" in the background with this script's stdin.
supervise_command() {
  { "$@" <&3 3<&- & } 3<&0
  _child=$!
  while :; do
    _signalled=
    wait "$_child" 2>/dev/null
    _wait_status=$?
    # After a signal, 127 means that the previous wait had already collected the child's status.
    if [ "$_wait_status" != 127 ] || [ -z "$_signal_status" ]; then _status=$_wait_status; fi
    [ -n "$_signalled" ] || break
  done
  _child=
  return "$_status"
}

clean_up() {
  trap '' HUP INT TERM
  cd / || return
  for _directory in "$_temp_root" "$_staging_dir"; do
    [ -d "$_directory" ] || continue
    rm -rf "$_directory" 2>/dev/null || { chmod -R u+rwX "$_directory" && rm -rf "$_directory"; }
  done
}

start() {
  case $0 in /*) _self=$0 ;; *) _self=$PWD/$0 ;; esac
  verify_script
  _temp_root='' _staging_dir='' _child='' _signal_status=''
  trap clean_up EXIT
  trap 'on_signal HUP 129' HUP
  trap 'on_signal INT 130' INT
  trap 'on_signal TERM 143' TERM
  detect_environment
  main "$@"
}
