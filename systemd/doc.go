// Package systemd holds no code: it is the service unit, the files that install
// it, and their tests.
package systemd
