package sync

import "context"

// A Ledger is the device's history as a [Syncer] sees it: items, each named by
// its correlation ID, and for each at most one [Link] to the store. An item that
// the profile wants stored is pending until it has a link.
//
// While the content of a file moves, the syncer may make other calls at the
// same time, but never about the same item.
type Ledger interface {
	// Pending returns up to limit pending items for which skip is false:
	// emergencies first, and then oldest first. It returns either only those of
	// kind [File], or only the others. skip does not call the ledger.
	Pending(files bool, limit int, skip func(CorrelationID) bool) ([]Item, error)
	// Unflagged returns up to limit links, for which skip is false, of items that
	// owe the store a flag, with that flag added. A flag is owed from when the
	// device sets it until a link that has it is committed.
	Unflagged(limit int, skip func(CorrelationID) bool) ([]Link, error)
	// Backlog counts the pending items of all kinds.
	Backlog() (int, error)
	// Lookup returns an entry for each of ids that the device holds, or has held
	// and does not want again. An item with no link has the zero Link.
	Lookup(ids []CorrelationID) (map[CorrelationID]Link, error)
	// Cursor returns the last one committed, or "".
	Cursor() (string, error)
	// Commit makes all of c durable, or none of it.
	Commit(ctx context.Context, c Changes) error
}

// An Item is a pending upload. Its ID and Folder are not used.
type Item struct {
	Object
	// InDoubt is set from the commit of [Changes.Doubted] until the item has a link.
	InDoubt bool
}

// A Link says that the store holds an item as that object, with those flags.
type Link struct {
	Correlation CorrelationID
	Object      ObjectID
	Flags       []Flag
}

// Changes are what the ledger records in one transaction, in the order of the
// fields. An entry about an item that it no longer holds is not an error.
type Changes struct {
	// Reset says that the store has lost its content. Every link is dropped, and
	// so each item that the device still holds is pending again, and in doubt.
	Reset bool
	// Doubted are items that are about to be sent.
	Doubted []CorrelationID
	// Linked replace their items' links. A link with [Seen] marks its
	// item as read; one without does not undo that.
	Linked []Link
	// Arrived are objects that the device did not hold, to be stored and linked.
	// One that has come by another path since is only linked. One that the ledger
	// cannot use is linked too, and is not an error. A report or a file may come
	// before its message.
	//
	// A large part streams from the network, so the ledger reads it before it
	// starts a transaction, and returns, wrapped, any error from doing so.
	Arrived []Object
	// Removed are items that the user has deleted from the store. They are never pending again.
	Removed []CorrelationID
	// Cursor, unless empty, replaces the cursor.
	Cursor string
}
