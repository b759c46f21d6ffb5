# shellcheck shell=bash
# API functions that install each file type into its standard directory.

# Does not edit shell startup files: fitout prints the `export` line for the user to add.
updateEnv() {
  local append=""
  if [[ ${1-} == --append ]]; then
    append=yes
    shift
  fi
  (($# == 2)) || _apkg_fail_with_error "expected a variable name and a directory" || return
  _apkg_call addSearchPath "$1" "$2" "$append" || return
  ! isInList "$2" "${!1-}" || return 0
  if [[ -n $append ]]; then export "$1=${!1:+${!1}:}$2"; else export "$1=$2${!1:+:${!1}}"; fi
}

createBootstrapScript() {
  (($# >= 2)) || _apkg_fail_with_error "expected a program path and a script path" || return
  [[ -d $(command dirname -- "$2") ]] || _apkg_fail_with_error "the parent directory of $2 does not exist" || return
  local script=$_apkg_channel/$BASHPID.bootstrap
  # shellcheck disable=SC2016
  {
    echo '#!/usr/bin/env bash'
    printf 'export PATH=%q:"$PATH"\n' "$PREFIX/bin"
    printf 'export LD_LIBRARY_PATH=%q"${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"\n' "$PREFIX/lib"
    printf '%s\nexec %q "$@"\n' "${3-}" "$1"
  } >|"$script"
  copyFile --executable "$script" "$2"
}

installExe() {
  local file name existing plain=()
  for file; do
    name=${file##*/}
    existing=$(type -P -- "$name") || true
    if [[ ! -e $file && ! -L $file && $file == *[*?]* ]]; then
      warn "installExe: no file matches $file"
    elif [[ -f $file && $existing == /* && ! $existing -ef $PREFIX/bin/$name ]]; then
      # Another program on PATH has this name. The wrapper gives the executables and libraries in PREFIX precedence.
      copyFile --executable "$file" "$PREFIX/bin/.proxy.$name" || _apkg_fail || return
      createBootstrapScript "$PREFIX/bin/.proxy.$name" "$PREFIX/bin/$name" || _apkg_fail || return
    else
      plain+=("$file")
    fi
  done
  ((${#plain[@]} == 0)) || copyFiles --executable "${plain[@]}" "$PREFIX/bin" || _apkg_fail || return
  if [[ -d $PREFIX/bin ]]; then
    _apkg_call addSearchPath PATH "$PREFIX/bin"
  fi
}

_apkg_link_library() {
  local name=$1 bare=${1%%.so.*}.so _apkg_soname
  _apkg_call getSoname "$PREFIX/lib/$name" || return
  if [[ -n $_apkg_soname && $_apkg_soname != "$name" && $_apkg_soname != */* ]]; then
    linkFile "$name" "$PREFIX/lib/$_apkg_soname" || return
  fi
  [[ $name != *.so.* || -e $PREFIX/lib/$bare ]] || linkFile "$name" "$PREFIX/lib/$bare"
}

_apkg_refresh_linker() {
  PATH=$PATH:/sbin:/usr/sbin command ldconfig || true
}

# Returns 0 if $1 can be added to the linker search path. That path affects every program, so $1 must be writable
# only by root and must be outside root's home directory.
_apkg_is_system_directory() {
  local directory=$1
  ((EUID == 0)) && [[ $directory != "$HOME"/* ]] || return 1
  while [[ -n $directory ]]; do
    [[ -O $directory && $(command stat -L -c %A -- "$directory") != *w? ]] || return 1
    directory=${directory%/*}
  done
}

_apkg_register_libraries() {
  if ! _apkg_is_system_directory "$PREFIX/lib"; then
    _apkg_call addSearchPath LD_LIBRARY_PATH "$PREFIX/lib"
    return
  fi
  if [[ $PREFIX != /usr ]] && ! command grep -qsxF -- "$PREFIX/lib" /etc/ld.so.conf /etc/ld.so.conf.d/libc.conf; then
    printf '%s\n' "$PREFIX/lib" >|"$_apkg_channel/$BASHPID.conf"
    copyFile "$_apkg_channel/$BASHPID.conf" "/etc/ld.so.conf.d/fitout-$SHORTNAME.conf" || return
  fi
  _apkg_call protectPath /etc/ld.so.cache
  _apkg_refresh_linker
  _apkg_call logCommand _apkg_refresh_linker
}

installLib() {
  local file files=()
  for file; do [[ -L $file ]] || files+=("$file"); done
  ((${#files[@]} > 0)) || return 0
  copyFiles "${files[@]}" "$PREFIX/lib" || _apkg_fail || return
  for file in "${files[@]}"; do
    [[ ! -f $file ]] || _apkg_link_library "${file##*/}" || _apkg_fail || return
  done
  _apkg_register_libraries
}

# Sets `_apkg_found` to the paths in $2... that exist. Manuals, translations and data directories are optional, so a
# missing path only causes a warning, prefixed with the function name $1.
_apkg_find_optional_files() {
  local file _apkg_matches
  _apkg_found=()
  for file in "${@:2}"; do
    _apkg_locate_files "$file"
    if ((${#_apkg_matches[@]} > 0)); then _apkg_found+=("${_apkg_matches[@]}"); else warn "$1: $file does not exist"; fi
  done
}

# Copies the paths in $3... that exist to the directory $2. $1 is the function name for warnings.
_apkg_copy_optional_files() {
  local _apkg_found
  (($# > 2)) || _apkg_fail_with_error "expected at least one path argument" || return
  _apkg_find_optional_files "$1" "${@:3}"
  ((${#_apkg_found[@]} == 0)) || copyFiles "${_apkg_found[@]}" "$2"
}

installData() { _apkg_copy_optional_files installData "$PREFIX/share" "$@"; }
installLocale() { _apkg_copy_optional_files installLocale "$PREFIX/share" "$@"; }

installMan() {
  (($# >= 2)) || _apkg_fail_with_error "expected a manual section and at least one file" || return
  _apkg_copy_optional_files installMan "$PREFIX/share/man/man$1" "${@:2}"
}

# Copies the files $3... to the directory $1 through the filter command $2, which receives $1 as its argument.
_apkg_copy_filtered() {
  local file _apkg_temporary files=()
  (($# > 2)) || _apkg_fail_with_error "expected at least one file argument" || return
  _apkg_create_temp_directory
  for file in "${@:3}"; do
    [[ ! -d $file ]] || continue
    [[ -f $file ]] || _apkg_fail_with_error "$file does not exist" || return
    files+=("$_apkg_temporary/${file##*/}")
    "$2" "$1" <"$file" >|"${files[-1]}" || _apkg_fail_with_error "$file cannot be read" || return
    command chmod --reference="$file" "${files[-1]}"
  done
  ((${#files[@]} == 0)) || copyFiles "${files[@]}" "$1"
}

_apkg_substitute_prefix() { LC_ALL=C command sed "s/%PREFIX%/$(escapeValue "$1")/g"; }
_apkg_filter_config() { _apkg_substitute_prefix "$PREFIX"; }
_apkg_filter_pkg_config() { LC_ALL=C command sed "s/^prefix=.*/prefix=$(escapeValue "$PREFIX")/"; }
_apkg_filter_info() { command gzip -dcf | _apkg_substitute_prefix "$1" | command gzip -9n; }

installConfig() {
  local directory=$HOME/.config file
  [[ -z ${XDG_CONFIG_HOME-} ]] || directory=$XDG_CONFIG_HOME/config
  ((EUID != 0)) || directory=/etc
  _apkg_copy_filtered "$directory" _apkg_filter_config "$@" || _apkg_fail || return
  for file; do
    [[ -d $file ]] || _apkg_call addBaseline "$(getFile --baseline "$directory/${file##*/}")" || return
  done
}

installPkgConfig() {
  _apkg_copy_filtered "$PREFIX/lib/pkgconfig" _apkg_filter_pkg_config "$@" || _apkg_fail || return
  [[ $PREFIX == /usr || $PREFIX == /usr/local ]] || updateEnv PKG_CONFIG_PATH "$PREFIX/lib/pkgconfig"
}

# Rebuilds the Info index `$1/dir` from the manuals in directory $1, or deletes it if there are none.
_apkg_index_manuals() {
  type -P install-info >/dev/null && [[ -d $1 ]] || return 0
  local manual
  _apkg_call protectPath "$1/dir"
  command rm -f -- "$1/dir" "$1/dir.old"
  for manual in "$1"/*.info{,.gz}; do
    [[ ! -f $manual ]] || command install-info --quiet "$manual" "$1/dir" || true
  done
}

installInfo() {
  local directory=$PREFIX/share/info file name files=() _apkg_temporary _apkg_found
  _apkg_find_optional_files installInfo "$@"
  ((${#_apkg_found[@]} > 0)) || return 0
  _apkg_create_temp_directory
  for file in "${_apkg_found[@]}"; do
    name=${file##*/}
    [[ $name != dir ]] || continue
    [[ -f $file ]] || _apkg_fail_with_error "$file does not exist" || return
    files+=("$_apkg_temporary/${name%.gz}.gz")
    _apkg_filter_info "$directory" <"$file" >|"${files[-1]}"
  done
  copyFiles "${files[@]}" "$directory" || _apkg_fail || return
  _apkg_index_manuals "$directory"
  _apkg_call logCommand "_apkg_index_manuals $(escapeFilename "$directory")"
}

_apkg_install_by_path() {
  case $1 in
    bin) installExe bin/* ;;
    etc) installConfig etc/* ;;
    lib/pkgconfig) installPkgConfig "$1"/* ;;
    lib/*.so | lib/*.so.*) installLib "$1" ;;
    lib/*) copyFiles "$1" "$PREFIX/lib" ;;
    man) installData man ;;
    info | share/info) installInfo "$1"/* ;;
    share/icons | share/pixmaps) installIcon "$1"/* ;;
    share/applications) installMenuItem "" "$1"/* ;;
    share/mime) [[ ! -d $1/packages ]] || installMime "$1"/packages/* ;;
    share/*) installData "$1" ;;
    *) copyFiles "$1" "$PREFIX" ;;
  esac
}

installEverything() {
  local item
  for item in bin sbin libexec include etc man info lib/* share/*; do
    if [[ -e $item ]] && { [[ ! -d $item ]] || ! dirIsEmpty "$item"; }; then
      _apkg_install_by_path "$item" || _apkg_fail || return
    fi
  done
}
