package offnet

import (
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
	Withdrawn bool // its origin has cancelled the file
}

func appendTicket(ticket []byte) []byte { return append([]byte{byte(len(ticket))}, ticket...) }

func cutTicket(content []byte) (ticket, rest []byte) {
	if len(content) == 0 || len(content) <= int(content[0]) {
		return nil, nil
	}
	end := 1 + int(content[0])
	return content[1:end], content[end:]
}

func (e *Engine) noteTicket(it catchup.Item) {
	if len(it.Body) < bodyHeader || it.Body[0] != itemOffer && it.Body[0] != itemWithdrawal {
		return
	}
	ticket, _ := cutTicket(it.Body[bodyHeader:])
	e.out.Tickets = append(e.out.Tickets, Ticket{Origin: it.Origin, Ticket: ticket, Born: it.Born,
		Urgent: it.Class <= prose.ImminentPeril, Withdrawn: it.Body[0] == itemWithdrawal})
}

// Withdraw tells recipients and carriers that the user has cancelled a file.
func (e *Engine) Withdraw(now time.Time, to mcdata.ID, ticket []byte) error {
	return e.publishControl(now, itemWithdrawal, to, appendTicket(ticket))
}
