package core

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"mcagent/internal/store"
	"mcagent/mcdata"
)

// A roll call is a group message, and an answer is a reply to it. Their purposes
// set them apart, so neither a report nor an ordinary reply counts as an answer.

const defaultAnswer = "Here."

// bareAnswer reports whether a message answers a roll call and says nothing of its
// own. Even a member who may not send to the group may send that.
func bareAnswer(m *store.Message) bool {
	return m.Purpose == mcdata.RollCallAnswer && m.File == nil && m.Metadata == "" && m.Application.IsZero() &&
		!slices.ContainsFunc(m.Payloads, func(p mcdata.Payload) bool {
			return p.Type != mcdata.Location && p.Type != mcdata.LocationAltitude && string(p.Data) != defaultAnswer
		})
}

// StartRollCall asks a group's members to answer, and returns the roll call's ID.
func (c *Core) StartRollCall(name, text string) (uuid.UUID, error) {
	group, err := c.resolveGroup(name)
	if err != nil {
		return uuid.Nil, err
	}
	return c.send(Draft{To: string(group.ID), Text: cmp.Or(text, "Roll call: answer now.")}, mcdata.RollCall)
}

// AnswerRollCall answers a roll call, by default the latest of somebody else's. It returns the answer's ID.
func (c *Core) AnswerRollCall(id, text string) (uuid.UUID, error) {
	call, err := c.findRollCall(id, false)
	if err != nil {
		return uuid.Nil, err
	}
	if call.Out {
		return uuid.Nil, Refuse(Invalid, "this roll call is your own: see the answers with mcagent rollcall show")
	}
	draft := Draft{ReplyTo: call.ID.String(), Text: cmp.Or(text, defaultAnswer), Location: c.position != nil}
	if group := c.group(call.To); group != nil && slices.Contains(group.Members, call.From) {
		draft.ReceiptFrom = []string{string(call.From)} // everybody reporting every answer would swamp the channel
	}
	answer, err := c.send(draft, mcdata.RollCallAnswer)
	if err == nil {
		_, err = c.MarkRead(call.ID.String())
	}
	return answer, err
}

// latestRollCall returns nil if there is none, even though a sender may give a message the zero ID.
func (c *Core) latestRollCall(state store.GroupState) *store.Message {
	if state.RollCall == uuid.Nil {
		return nil
	}
	return c.store.Message(state.RollCall)
}

func (c *Core) findRollCall(id string, own bool) (*store.Message, error) {
	if id != "" {
		m, err := c.findMessage(id)
		if err == nil && (m.Purpose != mcdata.RollCall || !m.Group) {
			return nil, Refuse(Invalid, fmt.Sprintf("message %s is not a roll call: leave the ID out for the latest", m.ID))
		}
		return m, err
	}
	var latest *store.Message
	for _, group := range c.ownGroups() {
		m := c.latestRollCall(c.store.GroupState(group))
		if m != nil && (own || !m.Out) && (latest == nil || m.Born.After(latest.Born)) {
			latest = m
		}
	}
	if latest == nil {
		return nil, Refuse(NotFound, "no roll call has come: start one with mcagent rollcall start")
	}
	return latest, nil
}

// RollCall returns a roll call, by default the latest.
func (c *Core) RollCall(id string) (RollCall, error) {
	call, err := c.findRollCall(id, true)
	if err != nil {
		return RollCall{}, err
	}
	members := call.Asked
	if group := c.group(call.To); !call.Out && group != nil {
		members = slices.DeleteFunc(slices.Clone(group.Members), func(id mcdata.ID) bool { return id == call.From })
	}
	answers := map[mcdata.ID]*store.Message{}
	for _, reply := range c.store.Replies(call.WireID()) {
		if reply.Purpose == mcdata.RollCallAnswer && reply.To == call.To && reply.Refusal == "" {
			if answers[reply.From] = reply; !slices.Contains(members, reply.From) {
				members = append(members, reply.From)
			}
		}
	}
	v := RollCall{ID: call.ID, Group: call.To, GroupName: c.name(call.To), By: call.From,
		Text: c.messageView(call).Text, StartedAt: c.wallOf(call.Born), Members: []RollAnswer{}}
	for _, id := range members {
		row := RollAnswer{ID: id, Name: c.name(id), State: Unconfirmed}
		if outcome := call.Receipts[id].Outcome; outcome != "" && outcome != store.Refused || id == c.bundle.User.ID {
			row.State = Received
		}
		if answer := answers[id]; answer != nil {
			shown := c.messageView(answer)
			row.State, row.Text, row.At, row.Position = Answered, shown.Text, c.wallOf(answer.Born), shown.Position
		}
		v.Members = append(v.Members, row)
	}
	order := []RollState{Unconfirmed, Received, Answered}
	slices.SortStableFunc(v.Members, func(a, b RollAnswer) int { return slices.Index(order, a.State) - slices.Index(order, b.State) })
	return v, nil
}
