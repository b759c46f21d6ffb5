# shellcheck shell=bash
# Defines the build-only API functions, then runs the build sections in a single shell process.

_apkg_run_build_step() {
  "$@" && return
  _apkg_call markScriptFailed "prepareBuild: \"$*\" failed with status $?"
  _apkg_locate_failure _apkg_record_failure
  exit 1
}

prepareBuild() {
  local original_directory=$PWD make=(make) options=() option
  if [[ ${1-} == --src ]]; then
    _apkg_run_build_step cd "${2-}"
    shift 2
  fi
# Drop `--prefix`: published specs pass custom prefixes, but still expect bin/ directly under `build_root`.
  for option; do [[ $option == --prefix=* ]] || options+=("$option"); done
  if [[ ${APKG_BUILD_SKIP_CONFIGURE-} != 1 ]]; then
    [[ -e configure || ! -e autogen.sh ]] || NOCONFIGURE=1 _apkg_run_build_step sh ./autogen.sh
    if [[ -e configure || ! -e Makefile ]]; then
      _apkg_run_build_step ./configure --prefix=/usr/local "${options[@]}"
    else
      make+=(prefix=/usr/local PREFIX=/usr/local)
    fi
  fi
  [[ ${APKG_BUILD_SKIP_MAKE-} == 1 ]] || _apkg_run_build_step "${make[@]}"
  if [[ -n ${APKG_BUILD_ROOT-} ]]; then
    build_root=$APKG_BUILD_ROOT
  else
    # Strip the suffix that a previous call appended, so that every call uses the same DESTDIR.
    build_root=${build_root%/usr/local}
    _apkg_run_build_step "${make[@]}" install "DESTDIR=$build_root"
    [[ ! -d $build_root/usr ]] || command mkdir -p -- "$build_root/usr/local"
  fi
  [[ ! -d $build_root/usr/local ]] || build_root+=/usr/local
  _apkg_run_build_step cd "$original_directory"
}

# Deletes only `_apkg_staging`. A directory specified by `APKG_BUILD_ROOT` may contain unrelated files.
unprepareBuild() {
  [[ -n ${APKG_BUILD_ROOT-} ]] || command rm -rf -- "$_apkg_staging"
}

# Appends the paths that match the glob $1 to the caller's `items` array. Returns 1 if there is no match.
_apkg_append_matches() {
  local IFS="" item count=${#items[@]}
  # shellcheck disable=SC2086
  if [[ -e $1 || -L $1 ]]; then set -- "$1"; else set -- $1; fi
  for item; do
    if [[ -e $item || -L $item ]]; then items+=("$item"); fi
  done
  ((${#items[@]} > count)) && return 0
  # Legacy specs import man/ and info/, which current autoconf installs under share/.
  [[ ${1#./}/ == man/* || ${1#./}/ == info/* ]] && _apkg_append_matches "share/${1#./}"
}

_apkg_fail_import() {
  _apkg_print_error "$1"
  _apkg_call markScriptFailed "$_apkg_last_error"
  _apkg_locate_failure _apkg_record_failure
  return 1
}

import() {
  local IFS=$' \t\n' line args arg items=() directory=$_apkg_payload/${1-}
  [[ /${1-}/ != */../* ]] || _apkg_fail_import "destination $1 is outside the package" || return
  while read -r line || [[ -n $line ]]; do
    [[ -z $line || $line == "#"* ]] || _apkg_append_matches "$line" && continue
    # An unmatched `*` is allowed: a package may contain only dependencies and scripts.
    [[ $line != "*" ]] || continue
    # An unquoted `echo * | import` writes all file names on one line, so split it on whitespace.
    read -r -a args <<<"$line"
    for arg in "${args[@]}"; do _apkg_append_matches "$arg" || _apkg_fail_import "no file matches $line in $PWD" || return; done
  done
  ((${#items[@]} > 0)) || return 0
  command mkdir -p -- "$directory"
  command cp -RPf --preserve=mode -- "${items[@]}" "$directory/" || _apkg_fail_import "cannot copy the files to the payload directory"
}

# Reports a failed command as a warning, because published specs expect the build to continue after a failure.
_apkg_warn_of_failure() { _apkg_call reportCommandFailure "$2"; }

# Reports the start of section $1 and changes to directory $2. The caller sources the section at the top level, so
# that its declarations remain visible to later sections.
_apkg_enter_section() {
  _apkg_call startSection "$1"
  cd "$2" || exit
}

_apkg_run_unprepare() {
  local status=$?
  trap - EXIT ERR
  (cd "$source_dir" && _apkg_run_section "$_apkg_sections/BuildUnprepare") || warn "[BuildUnprepare] failed"
  exit "$status"
}

# File modes in the package must not depend on the user's umask.
umask 022
trap '_apkg_locate_failure _apkg_warn_of_failure' ERR
source "$_apkg_sections/Globals"
[[ ${APKG_BUILD_ROOT:-/} == /* ]] || APKG_BUILD_ROOT=$source_dir/$APKG_BUILD_ROOT
build_root=${APKG_BUILD_ROOT:-$build_root}
command mkdir -p -- "$build_root"

_apkg_enter_section BuildPrepare "$source_dir"
source "$_apkg_sections/BuildPrepare"
_apkg_exit_status=$?
((_apkg_exit_status == 0)) || exit "$_apkg_exit_status"
trap _apkg_run_unprepare EXIT

_apkg_enter_section Imports "$build_root"
source "$_apkg_sections/Imports"
_apkg_exit_status=$?
((_apkg_exit_status == 0)) || exit "$_apkg_exit_status"
_apkg_call startSection BuildUnprepare
