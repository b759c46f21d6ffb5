# shellcheck shell=bash
# API functions that query the host system.

checkDiskSpace() {
  local directory=${2:-.} free
  until [[ -e $directory ]]; do directory=$(command dirname -- "$directory"); done
  free=$(command stat -f -c '%a * %S' -- "$directory") || return 1
  [[ ${1-} =~ ^[0-9]+$ ]] && ((${#1} < 19 && free >= 10#$1))
}

getLanguages() { _apkg_call getLanguages "${LANGUAGE-}" "${LC_ALL-}" "${LC_MESSAGES-}" "${LANG-}"; }

isFileELF() { _apkg_call isElf "${1-}"; }
isLibrary32() { _apkg_call is32Bit "${1-}"; }

# Makes the library query $1 against LD_LIBRARY_PATH and `$PREFIX/lib`, which may not be on the linker path yet.
_apkg_search_libraries() { _apkg_call "$1" "${LD_LIBRARY_PATH-}:${PREFIX:+$PREFIX/lib}" "${@:2}"; }

checksym() { _apkg_search_libraries hasSymbol "${1-}" "${2-}"; }

testForLib() {
  local mode=""
  while [[ ${1-} == -[vi] ]]; do
    [[ -z $mode || $mode == "$1" ]] || _apkg_fail_with_error "options -v and -i are mutually exclusive" || return
    mode=$1
    shift
  done
  _apkg_search_libraries findLibrary "$mode" "${1-}"
}

scanLDLibPath() {
  local directories directory file
  IFS=: read -r -a directories <<<"${LD_LIBRARY_PATH-}"
  for directory in "${directories[@]}"; do
    for file in "${directory%/}/${1%%.so*}"{,-*}.so*; do
      if [[ -n $directory && -e $file ]]; then printf '%s\n' "$file"; fi
    done
  done
}

# shellcheck disable=SC2034
locateCommand() {
  local print="" run="" status=0
  while [[ ${1-} == -[olr-] ]]; do
    case $1 in
      -o) print=output run=yes ;;
      -l) print=location ;;
      -r) run=yes ;;
    esac
    shift
  done
  lc_output=""
  lc_location=$(PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin:/usr/games type -P -- "${1-}") || true
  lc_array=$lc_location
  [[ -n $lc_location ]] || return 1
  if [[ -n $run ]] || (($# > 1)); then lc_output=$("$lc_location" "${@:2}") || status=1; fi
  case $print in
    output) printf '%s\n' "$lc_output" ;;
    location) printf '%s\n' "$lc_location" ;;
  esac
  return "$status"
}

_apkg_run_python() {
  local python
  python=$(type -P python || type -P python3) && "$python" "$@"
}

testForPythonModule() { _apkg_run_python -c "import ${1-}" >/dev/null 2>&1 || return 1; }
getPythonLibDir() { _apkg_run_python -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

getPackagePrefix() {
  local program
  _apkg_call getPrefix "${1-}" 2>/dev/null && return
  program=$(type -P -- "${1-}") || true
  if [[ $program == /*/*bin/* ]]; then printf '%s\n' "${program%/*/*}"; else printf '%s\n' "${PREFIX-}"; fi
}

removeOwningPackage() {
  [[ -e ${1-} ]] || return 0
  local owner
  owner=$(command dpkg-query -S "$1" 2>/dev/null) || owner=$(command rpm -qf "$1" 2>/dev/null) || return 0
  warn "$1 belongs to the system package ${owner%%:*}, which fitout does not remove"
}
