// Package packaging holds no Go code: it is the script that builds the binaries
// and Debian packages, what goes into them, and their tests.
package packaging
