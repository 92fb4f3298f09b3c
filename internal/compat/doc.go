// Package compat holds what each format version wrote to disk and put on the air, and
// the tests that this release still reads it. docs/store.md says how to add a version.
package compat
