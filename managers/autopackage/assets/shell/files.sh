# shellcheck shell=bash
# API functions that copy, log and inspect files. Node performs every change through the journal.

# Sets `_apkg_matches` to the paths that match the path or glob $1. Legacy specs refer to man/ and info/, which
# current autoconf installs under share/.
_apkg_locate_files() {
  _apkg_matches=()
  if [[ -e $1 || -L $1 ]]; then
    _apkg_matches=("$1")
  elif [[ ${1#./}/ == man/* || ${1#./}/ == info/* ]]; then
    mapfile -t _apkg_matches < <(compgen -G "share/${1#./}" || true)
  fi
}

copyFiles() {
  local arg args=() _apkg_matches
  (($# > 0)) || set -- --silent
  for arg in "${@:1:$#-1}"; do
    _apkg_locate_files "$arg"
    args+=("${_apkg_matches[@]:-$arg}")
  done
  _apkg_apply_change copyFiles "${args[@]}" "${!#}"
}

copyFile() { _apkg_apply_change copyFile "$@"; }
linkFile() { _apkg_apply_change linkFile "$@"; }
mkdirs() { _apkg_apply_change mkdirs "$@"; }

logFile() { _apkg_call claimPaths "$@"; }
logDir() { _apkg_call claimPaths "$@"; }

logCommand() {
  local IFS=' '
  if [[ ${1-} == --session ]]; then shift; else _apkg_call logCommand "$*" || return; fi
  _apkg_call addUndoCommand "$*"
}

# Wraps `rm` to back up its operands, so that a failed upgrade can restore the files that a script deleted.
_apkg_wrap_rm() {
  # shellcheck disable=SC2317
  rm() {
    _apkg_call protectFromRemoval "$@" || true
    command rm "$@"
  }
}

removeFile() { _apkg_call removeFile "$@" || true; }
removeDir() { _apkg_call removeDir "$@" || true; }
pruneDir() { removeDir "$@"; }
recoverFile() { _apkg_call recoverFile "$@" || true; }

# Idempotent: only the first call processes the uninstall log.
uninstallFromLog() {
  local _apkg_configs=() _apkg_commands=() _apkg_item
  _apkg_call consumeLog || return 0
  for _apkg_item in "${_apkg_configs[@]}"; do baselineFile "$_apkg_item" || true; done
  _apkg_call removeFiles || true
  for _apkg_item in "${_apkg_commands[@]}"; do (eval "$_apkg_item") || true; done
}

safeSed() {
  [[ -f ${1-} ]] || _apkg_fail_with_error "${1-} does not exist" || return
  local edited=$_apkg_channel/$BASHPID.edited
  command sed "${@:2}" <"$1" >|"$edited" || _apkg_fail_with_error "sed failed on $1" || return
  _apkg_apply_change rewriteFile "$1" "$edited"
}

dirIsEmpty() {
  case "${1-} ${2-}" in
    "--no-recurse "*) _apkg_call isDirectoryEmpty "$2" top ;;
    *" --no-recurse") _apkg_call isDirectoryEmpty "$1" top ;;
    *) _apkg_call isDirectoryEmpty "${1-}" ;;
  esac
}

# Returns 0 if $1 is a writable directory or, if it does not exist, its nearest existing ancestor is.
haveWriteAccess() {
  local directory=${1-}
  [[ -n $directory ]] || return 1
  until [[ -e $directory ]]; do directory=$(command dirname -- "$directory"); done
  [[ -d $directory && -w $directory ]]
}

getFileMD5() {
  local sum
  [[ -f ${1-} ]] && sum=$(command md5sum <"$1") && echo "${sum%% *}"
}

# A baseline is a line that contains these tab-separated fields.
_apkg_baseline_fields=(--perms --links --uid --gid --mtime --md5 --name)

# Prints the fields of the baseline $1 that the options $2... select, or all fields if none is selected.
_apkg_print_fields() {
  local fields selected=() option index IFS=' ' end=$'\n'
  IFS=$'\t' read -r -a fields <<<"$1"
  for option in "${@:2}"; do
    case $option in
      --no-newline) end="" ;;
      --no-whitespace) IFS="" ;;
      --baseline) IFS=$'\t' ;;
    esac
    for index in "${!_apkg_baseline_fields[@]}"; do
      [[ $option != "${_apkg_baseline_fields[index]}" ]] || selected+=("${fields[index]}")
    done
  done
  ((${#selected[@]} > 0)) || selected=("${fields[@]}")
  printf '%s%s' "${selected[*]}" "$end"
}

getFile() {
  (($# > 0)) && [[ -e ${!#} ]] || return 1
  local attributes sum
  attributes=$(command stat -L -c $'%A\t%h\t%u\t%g\t%Y' -- "${!#}") || return 1
  sum=$(getFileMD5 "${!#}") || sum=-
  _apkg_print_fields "$attributes"$'\t'"$sum"$'\t'"${!#}" "${@:1:$#-1}"
}

getBaseline() {
  (($# > 0)) || return 1
  local _apkg_baselines=() baseline
  _apkg_call getBaselines "${!#}" || return 1
  for baseline in "${_apkg_baselines[@]}"; do _apkg_print_fields "$baseline" "${@:1:$#-1}"; done
}

baselineFile() {
  (($# == 1)) && [[ -n $1 ]] || return 1
  [[ -f $1 ]] || return 0
  local file=$1
  [[ $file == /* ]] || file=$PWD/$file
  if [[ $(getFileMD5 "$file") == "$(getBaseline --md5 "$file")" ]]; then
    recoverFile "$file"
  else
    _apkg_apply_change archiveFile "$file" || return
    _apkg_call emitMessage info "$file had been changed, and is kept as $file.apkgsave"
  fi
}
