#!/bin/sh
# Installs mcagent as a systemd service, or upgrades it.
set -eu

usage() {
	cat >&2 <<'END'
usage: install.sh BINARY [BUNDLE [INTERFACE]]

  BINARY     the mcagent program for this machine
  BUNDLE     this device's file from 'mcagent provision'; an upgrade needs none
  INTERFACE  the sidelink, unless the bundle names it

With DESTDIR set, the files go under that folder and nothing is started.
END
	exit 2
}

fail() {
	echo "install.sh: $*" >&2
	exit 1
}

[ $# -ge 1 ] && [ $# -le 3 ] || usage
case $1 in -*) usage ;; esac
binary=$(realpath -m "$1") bundle=${2:-} interface=${3:-}
here=$(dirname "$0")
root=${DESTDIR:-}
config=$root/etc/mcagent/mcagent.toml
defaults=$root/etc/default/mcagent

[ -f "$binary" ] || fail "$1 is not a file; build it with 'CGO_ENABLED=0 go build ./cmd/mcagent'"
[ -z "$bundle" ] || [ -f "$bundle" ] || fail "$bundle is not a file; 'mcagent provision' writes bundles"
case $interface in *[!A-Za-z0-9_.-]*) fail "'$interface' is not the name of an interface; see 'ip link'" ;; esac
if [ -z "$root" ]; then
	[ "$(id -u)" = 0 ] || fail "installing needs root; use sudo"
	[ -n "$bundle" ] || [ -f "$config" ] || fail "this device has no bundle yet; give one after the binary"
	"$binary" config check "${bundle:-$config}"
fi

install -D -m 0755 "$binary" "$root/usr/local/bin/mcagent"
install -D -m 0644 "$here/mcagent.service" "$root/etc/systemd/system/mcagent.service"
install -D -m 0644 "$here/mcagent.sysusers" "$root/etc/sysusers.d/mcagent.conf"
if [ -n "$bundle" ] && ! [ "$bundle" -ef "$config" ]; then
	install -D -m 0600 "$bundle" "$config"
fi
if [ -n "$interface" ]; then
	if [ -f "$defaults" ]; then
		cp -p "$defaults" "$defaults.old"
		echo "The earlier flags are in $defaults.old."
	fi
	echo "MCAGENT_FLAGS=\"--interface $interface\"" | install -D -m 0644 /dev/stdin "$defaults"
fi
[ -z "$root" ] || exit 0

systemd-sysusers /etc/sysusers.d/mcagent.conf
chown mcagent:root "$config"
systemctl daemon-reload
systemctl enable mcagent.service
systemctl restart mcagent.service || fail "the service did not start; see 'journalctl -u mcagent'"
echo "mcagent is running. Try 'mcagent status'; 'usermod -aG mcagent USER' lets a user do so."
