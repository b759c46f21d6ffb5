# shellcheck shell=sh disable=SC2154
# Finds a Node.js whose version is in one of $_node_ranges.
# Variables start with "_" so that they overwrite none that the caller has exported.

# Sets $_platform to Node's platform-arch string, and $_runtime_dir to the directory of unpacked runtimes.
detect_environment() {
  _platform=$(uname -s | tr '[:upper:]' '[:lower:]')-
  case $(uname -m) in
    x86_64 | amd64) _platform=${_platform}x64 ;;
    aarch64 | arm64) _platform=${_platform}arm64 ;;
    armv[67]*) _platform=${_platform}arm ;;
    i?86) _platform=${_platform}ia32 ;;
    ppc64*) _platform=${_platform}ppc64 ;;
    *) _platform=$_platform$(uname -m) ;;
  esac
  _home=${HOME:-$(getent passwd "$(id -u)" | cut -d: -f6)}
  case ${XDG_STATE_HOME-} in
    /*) _runtime_dir=$XDG_STATE_HOME/fitout ;;
    *) _runtime_dir=$_home/.local/state/fitout ;;
  esac
  case ${FITOUT_HOME-} in
    '') ;;
    /*) _runtime_dir=$FITOUT_HOME ;;
    \~ | \~/*) _runtime_dir=$_home${FITOUT_HOME#?} ;;
    *) _runtime_dir=$PWD/$FITOUT_HOME ;;
  esac
  _runtime_dir=$_runtime_dir/runtime
}

is_supported_node() {
  _version=$("$1" --version 2>/dev/null </dev/null) || return 1
  _version=$(printf '%s\n' "$_version" | sed -n 's/^v\([0-9][0-9]*\)\.\([0-9][0-9]*\)\.\([0-9][0-9]*\).*/\1 \2 \3/p')
  [ -n "$_version" ] || return 1
  # shellcheck disable=SC2086
  set -- $_version
  _version=$(($1 * 1000000 + $2 * 1000 + $3))
  for _range in $_node_ranges; do
    if [ "$_version" -ge "${_range%-*}" ] && [ "$_version" -lt "${_range#*-}" ]; then return 0; fi
  done
  return 1
}

# Sets $_node to a supported Node.js executable whose directory also contains the command $1.
find_node() {
  for _node in "$(command -v node)" "$_runtime_dir"/node-*/bin/node; do
    if [ -x "${_node%/*}/$1" ] && is_supported_node "$_node"; then return 0; fi
  done
  return 1
}
