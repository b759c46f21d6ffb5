# shellcheck shell=bash
# Runs skeleton code. Node parses the arguments, compares versions and retrieves packages.

# Runs `_apkg_test` for the dependency call in "$@". Returns 0 for a match, 1 for a version mismatch and 2 if no
# version is found. The subshell isolates the test's `exit`, `cd` and variables from the caller.
_apkg_run_test() {
  local found
  ((BASH_SUBSHELL < 20)) || _apkg_fail_with_error "skeleton recursion exceeds the limit of 20 subshells" || return 2
  {
    found=$(
      trap - ERR
      set +eu +o pipefail
      unset IFS
      INTERFACE_VERSIONS="" SOFTWARE_VERSIONS=""
      exec 8>&1 >&9
      trap 'printf "%s|%s" "$INTERFACE_VERSIONS" "$SOFTWARE_VERSIONS" >&8' EXIT
      _apkg_evaluate_code "$_apkg_test" "${_apkg_arguments[@]}"
    ) || true
  } 9>&2
  _apkg_call matchVersions "${found%%|*}" "${found#*|}" "$@"
}

_apkg_evaluate_code() { eval "shift; $1"; }

checkForPackage() {
  local _apkg_test _apkg_retrieval _apkg_name _apkg_requirement _apkg_arguments _apkg_retrieval_count
  _apkg_call loadSkeleton checkForPackage "$@" || return 2
  _apkg_run_test checkForPackage "$@"
}

# Retrieves a dependency. A [Retrieval] section succeeds if it retrieved a package, or if the test passes afterwards.
_apkg_retrieve_dependency() {
  if [[ -z $_apkg_retrieval ]]; then
    _apkg_call retrievePackage "$@"
  else
    (_apkg_evaluate_code "$_apkg_retrieval" "${_apkg_requirement[@]}" "${_apkg_arguments[@]}") &&
      { _apkg_call hasRetrievedSince "$_apkg_retrieval_count" || _apkg_run_test "$@"; }
  fi
}

_apkg_resolve_dependency() {
  local _apkg_test _apkg_retrieval _apkg_name _apkg_requirement _apkg_arguments _apkg_retrieval_count
  _apkg_call loadSkeleton "$@" || _apkg_fail || return
  if _apkg_run_test "$@" || _apkg_retrieve_dependency "$@"; then
    outputTest "$_apkg_name"
    outputTestPass
    return
  fi
  _apkg_call recordMissingPackage "$@"
  outputTest "$_apkg_name"
  if [[ $1 == recommend* ]]; then
    outputTestRecommend
  else
    outputTestFail
    return 1
  fi
}

require() { _apkg_resolve_dependency require "$@"; }
requireAtLeast() { _apkg_resolve_dependency requireAtLeast "$@"; }
requireExact() { _apkg_resolve_dependency requireExact "$@"; }
recommend() { _apkg_resolve_dependency recommend "$@"; }
recommendAtLeast() { _apkg_resolve_dependency recommendAtLeast "$@"; }
recommendExact() { _apkg_resolve_dependency recommendExact "$@"; }
# Legacy aliases that published specs use.
recommends() { _apkg_resolve_dependency recommend "$@"; }
requireAtLeastVersion() { _apkg_resolve_dependency requireAtLeastVersion "$@"; }

retrieve() { _apkg_call retrievePackage retrieve "$@"; }
registerRepository() { _apkg_call registerRepository "$@"; }

# Runs the command in $2..., and reports the requirement $1 as missing if it fails.
_apkg_check_requirement() {
  outputTest "$1"
  if "${@:2}"; then
    outputTestPass
  else
    outputTestFail
    _apkg_call recordMissingRequirement "$1" 2>/dev/null || true
    return 1
  fi
}

requireFile() { _apkg_check_requirement "${1-}" test -e "${1-}"; }

# glibc never removes a symbol version, so comparing $1 with the installed glibc version is sufficient.
_apkg_has_libc() {
  local version
  version=$(command getconf GNU_LIBC_VERSION 2>/dev/null) || return 1
  [[ $1 == GLIBC_[0-9]* ]] && compareVersions "${1#GLIBC_}" "${version#* }.0"
}

requireLibC() {
  local symbol status=0
  for symbol; do _apkg_check_requirement "a C library with $symbol" _apkg_has_libc "$symbol" || status=1; done
  return "$status"
}
