// Package systemd holds no code: it is the service units, their users and
// settings, and their tests. The packages that packaging/build makes install them.
package systemd
