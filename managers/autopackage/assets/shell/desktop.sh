# shellcheck shell=bash
# API functions that install menu entries, icons and MIME types.

_apkg_get_data_directory() {
  if ((EUID == 0)); then printf '%s\n' "$PREFIX/share"; else printf '%s\n' "${XDG_DATA_HOME:-$HOME/.local/share}"; fi
}

# Prints the Exec or TryExec line $1, with a relative program path resolved against `$PREFIX/bin`.
_apkg_resolve_exec_line() {
  local key=${1%%=*} command=${1#*=}
  local program=${command%% *}
  if [[ -z $command || $command == [/\"]* ]]; then
    printf '%s\n' "$1"
  elif [[ $key == TryExec || $PREFIX != *[!A-Za-z0-9/._+-]* ]]; then
    printf '%s\n' "$key=$PREFIX/bin/$command"
  else
    # The desktop entry format unescapes a quoted argument twice, and parses `%` as a field code.
    program=$(printf '%s\n' "$PREFIX/bin/$program" | command sed -e 's/["`$\\]/\\&/g' -e 's/\\/\\\\/g' -e 's/%/%%/g')
    printf '%s\n' "$key=\"$program\"${command#"${command%% *}"}"
  fi
}

# Rewrites the desktop entry on stdin according to the caller's `_apkg_adjust`, `_apkg_hidden` and `_apkg_actions`.
_apkg_filter_desktop_entry() {
  local lines line actions=$_apkg_actions LC_ALL=C
  mapfile -t lines
  lines=("${lines[@]%$'\r'}")
  for line in "${lines[@]}"; do
    [[ $line != Actions=?* ]] || actions=${line#Actions=} actions=${actions%;}";$_apkg_actions"
  done
  for line in "${lines[@]}"; do
    case $_apkg_adjust:$_apkg_hidden:$line in
      *:*:Actions=* | *:*:X-Autopackage=* | *:yes:NoDisplay=*) ;;
      yes:*:Exec=* | yes:*:TryExec=*) _apkg_resolve_exec_line "$line" ;;
      *) printf '%s\n' "$line" ;;
    esac
    [[ $line == "[Desktop Entry]"* ]] || continue
    printf '%s\n' "X-Autopackage=$ROOTNAME" ${actions:+"Actions=$actions"} ${_apkg_hidden:+NoDisplay=true}
  done
  [[ -z $_apkg_actions ]] || printf '\n[Desktop Action %s]\nName=%s\nExec=fitout %s\n' \
    Verify Verify "verify $SHORTNAME" Remove Remove "uninstall $SHORTNAME"
}

# The first argument, a menu category, is ignored: current desktops read the category from the desktop entry.
installMenuItem() {
  local _apkg_adjust=yes _apkg_hidden="" _apkg_actions="Verify;Remove;"
  if [[ ${1-} == --no-path-adjust ]]; then
    _apkg_adjust=""
    shift
  fi
  _apkg_copy_filtered "$(_apkg_get_data_directory)/applications" _apkg_filter_desktop_entry "${@:2}"
}

installMimeDesktop() {
  local _apkg_adjust=yes _apkg_hidden=yes _apkg_actions=""
  if [[ ${1-} == --no-adjust-path ]]; then
    _apkg_adjust=""
    shift
  fi
  _apkg_copy_filtered "$PREFIX/share/applications" _apkg_filter_desktop_entry "$@"
}

installDesktop() { installMenuItem "$@"; }
installKdeMimeApp() { installMimeDesktop "$@"; }

installIcon() {
  local directories=("$(_apkg_get_data_directory)/icons" "$HOME/.icons") directory
  ((EUID != 0)) || directories=(/usr/share/icons /usr/share/pixmaps)
  for directory in "${directories[@]}"; do copyFiles "$@" "$directory" || _apkg_fail || return; done
}

# Regenerates the MIME database in directory $1. If packages/ is empty, deletes all other entries, which are generated.
_apkg_refresh_mime() {
  type -P update-mime-database >/dev/null && [[ -d $1 ]] || return 0
  _apkg_call protectPath "$1"
  if dirIsEmpty "$1/packages"; then
    command find "$1" -mindepth 1 -maxdepth 1 ! -name packages -exec rm -rf {} +
  else
    command update-mime-database "$1" >/dev/null 2>&1 || warn "update-mime-database failed in $1"
  fi
}

installMime() {
  local directory file files=()
  directory=$(_apkg_get_data_directory)/mime
  for file; do [[ -L $file && $file == *.[0-9] ]] || files+=("$file"); done
  copyFiles "${files[@]}" "$directory/packages" || _apkg_fail || return
  _apkg_refresh_mime "$directory"
  _apkg_call logCommand "_apkg_refresh_mime $(escapeFilename "$directory")"
}

_apkg_report_obsolete() { _apkg_call emitMessage info "${FUNCNAME[1]} does nothing: $1 is no longer in use"; }

installGnome2Mime() { _apkg_report_obsolete "GNOME 2"; }
installGnome2AppEntry() { _apkg_report_obsolete "GNOME 2"; }
installGConfSchema() {
  (($# == 1)) || _apkg_fail_with_error "expected exactly one file argument" || return
  _apkg_report_obsolete GConf
}
