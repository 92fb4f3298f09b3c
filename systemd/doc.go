// Package systemd holds no code: it is the service units, the files that install
// them, and their tests.
package systemd
