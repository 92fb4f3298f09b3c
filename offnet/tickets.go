package offnet

import (
	"slices"
	"time"

	"mcagent/mcdata"
	"mcagent/offnet/catchup"
	"mcagent/prose"
)

// A Ticket is the public part of a file's offer. Every device of the fleet sees
// it, so that any can carry content that it cannot read. Package files moves that.
type Ticket struct {
	Origin    mcdata.ID
	Ticket    []byte
	Born      time.Time
	Urgent    bool
	Withdrawn bool      // its origin has cancelled the file
	To        mcdata.ID // whom it is offered to, if that is one of [Settings.Parties]
	URL       string    // where somebody has put its ciphertext, if that is the news
}

func appendTicket(ticket []byte) []byte { return append([]byte{byte(len(ticket))}, ticket...) }

func cutTicket(content []byte) (ticket, rest []byte) {
	if len(content) == 0 || len(content) <= int(content[0]) {
		return nil, nil
	}
	end := 1 + int(content[0])
	return content[1:end], content[end:]
}

// maxURL bounds what is kept of another's word on where a file is.
const maxURL = 2000

func (e *Engine) noteTicket(it catchup.Item) {
	if len(it.Body) < bodyHeader {
		return
	}
	t := Ticket{Origin: it.Origin, Born: it.Born, Urgent: it.Class <= prose.ImminentPeril}
	ticket, rest := cutTicket(it.Body[bodyHeader:])
	switch t.Ticket = ticket; it.Body[0] {
	case itemOffer:
		t.To = e.crossing.parties[audience(it.Body[1:])]
	case itemWithdrawal:
		t.Withdrawn = true
	case itemShelved:
		origin, url := cutTicket(rest)
		if t.Origin, t.URL = mcdata.ID(origin), string(url); t.Origin.Check() != nil || len(url) == 0 || len(url) > maxURL {
			e.fail(catchup.ErrMalformed)
			return
		}
	default:
		return
	}
	e.out.Tickets = append(e.out.Tickets, t)
}

// Shelve tells a file's recipients and carriers the URL to which this device has uploaded
// its ciphertext. Standard, unless nil, becomes the Message of the [Fresh] item.
func (e *Engine) Shelve(now time.Time, t Ticket, standard *mcdata.FDSignalling) error {
	content := slices.Concat(appendTicket(t.Ticket), appendTicket([]byte(t.Origin)), []byte(t.URL))
	key, err := e.catchup.Publish(now, catchup.Item{Class: prose.Control, Body: itemBody(itemShelved, t.To, content), Born: now})
	if standard != nil {
		e.crossing.made[itemName{Key: key}] = standard
	}
	return err
}

// Withdraw tells recipients and carriers that the user has cancelled a file.
func (e *Engine) Withdraw(now time.Time, to mcdata.ID, ticket []byte) error {
	return e.publishControl(now, itemWithdrawal, to, appendTicket(ticket))
}
