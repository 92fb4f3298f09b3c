//go:build !manual

// Mcagent is the MCData client of a handset or a vehicle: the daemon, the
// commands that talk to it through its local API, and the tools that set a
// fleet up.
package main

import (
	"context"
	"os"
)

func main() {
	os.Exit(int(newCLI(os.Stdin, os.Stdout, os.Stderr).execute(context.Background(), os.Args[1:])))
}
