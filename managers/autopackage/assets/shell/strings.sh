# shellcheck shell=bash
# API functions for strings and version numbers.

compareVersions() { _apkg_call isVersionAtLeast "${1-}" "${2-}"; }

matchVersionList() {
  local IFS=$' \t\n' versions
  read -r -d '' -a versions <<<"${*:2}" || true
  _apkg_call isVersionAtLeast "${1-}" ${versions[@]+"${versions[@]}"}
}

countDownVersions() { _apkg_call listInterfaces "$@"; }

# Splits $3 on the separator $1 and prints the field at the zero-based index $2. Returns 1 if that field is empty.
_apkg_print_field() {
  local fields
  IFS=$1 read -r -a fields <<<"$3"
  printf '%s\n' "${fields[$2]-}"
  [[ -n ${fields[$2]-} ]]
}

getMajor() { _apkg_print_field . 0 "${1-}" || true; }
getMinor() { _apkg_print_field . 1 "${1-}" || true; }
getMicro() { _apkg_print_field . 2 "${1-}" || true; }
justRootName() { _apkg_print_field : 0 "${1-}" || true; }
versionFromRootName() { _apkg_print_field : 1 "${1-}"; }

escapeFilename() { printf '%q\n' "${1-}"; }

# Escapes $1 for use as either a `sed` pattern or a `sed` replacement.
escapeValue() {
  printf '%s\n' "${1-}" | command sed -e 's/[][\\/.*^$&]/\\&/g' -e '$!s/$/\\/'
}

# Splits the string $1 into the caller's `lines` array.
_apkg_split_lines() {
  lines=()
  if [[ -n $1 ]]; then mapfile -t lines <<<"${1%$'\n'}"; fi
}

# Like `_apkg_split_lines`, but reads stdin if $1 is `-`.
_apkg_read_lines() {
  if [[ $1 == - ]]; then mapfile -t lines; else _apkg_split_lines "$1"; fi
}

grepBeginsWith() {
  local lines line status=1
  _apkg_read_lines "${1-}"
  for line in "${lines[@]}"; do
    [[ $line == "${2-}"* ]] || continue
    printf '%s\n' "$line"
    status=0
  done
  return "$status"
}

getKey() {
  (($# >= 2)) || set -- - "${1-}"
  local lines line
  _apkg_read_lines "$1"
  for line in "${lines[@]}"; do
    [[ $line == "$2: "* ]] || continue
    line=${line#"$2:"}
    printf '%s\n' "${line#"${line%%[! ]*}"}"
    break
  done
}

getLine() {
  local lines
  [[ ${2-} =~ ^0*[1-9][0-9]*$ ]] || return 1
  _apkg_split_lines "$1"
  printf '%s\n' "${lines[10#$2 - 1]-}"
}

countStringLines() {
  local lines
  _apkg_split_lines "${1-}"
  echo "${#lines[@]}"
}

getLineCount() { countStringLines "$@"; }

countFileLines() {
  local lines
  mapfile -t lines <"$1" && echo "${#lines[@]}"
}

stripComments() { printf '%s\n' "${1-}" | command sed 's/#.*//'; }
stripBlankLines() { printf '%s\n' "${1-}" | command sed '/^[[:space:]]*$/d'; }

# Prints the text $2, replacing the first line that matches the pattern $1 with $3.
_apkg_replace_line() {
  local lines line replaced=""
  _apkg_split_lines "$2"
  for line in "${lines[@]}"; do
    # shellcheck disable=SC2053
    if [[ -z $replaced && $line == $1 ]]; then line=$3 replaced=yes; fi
    printf '%s\n' "$line"
  done
}

joinLines() { _apkg_replace_line "$(escapeFilename "${1-}")" "${2-}" "${3-}"; }

substituteCode() {
  (($# == 5)) || _apkg_fail_with_error "expected 5 arguments: FILE START_MARKER END_MARKER TEMPLATE MARKER" || return
  local lines line code="" inside=""
  mapfile -t lines <"$1" || return 1
  for line in "${lines[@]}"; do
    if [[ -z $inside ]]; then
      [[ $line != *"$2"* ]] || inside=yes
    elif [[ $line == *"$3"* ]]; then
      break
    else
      code+=$line$'\n'
    fi
  done
  _apkg_replace_line "*$(escapeFilename "$5")*" "$4" "${code%$'\n'}"
}

replaceStr() {
  local text
  IFS='' read -r -d '' text || true
  [[ -z ${1-} ]] || text=${text//"$1"/"${2-}"}
  printf '%s' "$text"
}

stripDupedItems() {
  local IFS=$' \t\n' items item unique_items=" "
  if (($# > 0)); then read -r -d '' -a items <<<"$*" || true; else read -r -d '' -a items || true; fi
  for item in "${items[@]}"; do
    [[ $unique_items == *" $item "* ]] || unique_items+="$item "
  done
  unique_items=${unique_items# }
  printf '%s\n' "${unique_items% }"
}

isInList() {
  local separator=:
  if [[ ${1-} == -F?* ]]; then
    separator=${1#-F}
    shift
  elif [[ ${1-} == -F ]]; then
    separator=$2
    shift 2
  fi
  [[ ${1-} != *"$separator"* && $separator${2-}$separator == *"$separator${1-}$separator"* ]]
}

isInteger() { [[ ${1-} =~ ^(-?[0-9]+)?$ ]]; }
