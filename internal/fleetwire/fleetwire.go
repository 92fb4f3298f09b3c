// Package fleetwire numbers the frames on the fleet's own port, for the engines
// that share that port and for the dissectors. docs/protocol.md, catch-up.md and
// file-protocol.md give the layouts.
package fleetwire

// Version is the first octet of every frame.
const Version = 1

// The kinds of frame, which is the second octet.
const (
	CatchUp  = 0x01
	LinkTest = 0x02

	FileSymbol       = 0x10
	UrgentFileSymbol = 0x11
	FileRequest      = 0x12
	FileEcho         = 0x13
	FileHeld         = 0x14
)

// IsFile reports whether a kind is in the range that is kept for moving files.
func IsFile(kind byte) bool { return kind>>4 == FileSymbol>>4 }

// The tags of the chunks in a catch-up frame.
const (
	TagHello      = 1
	TagNeighbours = 2
	TagVector     = 3
	TagAsk        = 4
	TagRequest    = 5
	TagPush       = 6
	TagAnswer     = 7
	TagClock      = 8
	TagTraced     = 9 // a push that starts with the relays that it has passed
)
