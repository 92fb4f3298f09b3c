//go:build manual

package main

import (
	"log"
	"os"

	"mcagent/internal/manual"
)

// Under the tag "manual" the program only writes its man pages and completions.
// The command tree cannot be imported, and the daemon should not carry the generator.
func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: go run -tags manual ./cmd/mcagent FOLDER")
	}
	root := newCLI(os.Stdin, os.Stdout, os.Stderr).root()
	if err := manual.Write(os.Args[1], root, thisBuild().Version); err != nil {
		log.Fatal(err)
	}
}
