package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/google/uuid"

	"mcagent/mcdata"
)

const (
	ada  mcdata.ID = "sip:ada@fire.example"
	crew mcdata.ID = "sip:crew@fire.example"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func open(t testing.TB, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func idOf(n byte) uuid.UUID { return uuid.UUID{n} }

// message returns a received message that is known by a number.
func message(n, replyTo byte) *Message {
	return &Message{ID: idOf(n), ReplyTo: idOf(replyTo), Conversation: idOf(n % 3), From: ada, To: crew, Group: true,
		Payloads: []mcdata.Payload{{Type: mcdata.Text, Data: []byte("text")}}}
}

// pageOf returns the numbers of up to limit messages.
func pageOf(s *Store, index Index, from Cursor, limit int) (numbers []byte) {
	s.Walk(index, from, func(m *Message) bool {
		numbers = append(numbers, m.ID[0])
		return len(numbers) < limit
	})
	return numbers
}

func all(s *Store) []byte { return pageOf(s, History, Cursor{}, 1000) }

func TestPagesJoinWhatIsCommittedAndWhatIsNot(t *testing.T) {
	s := open(t, t.TempDir())
	for n := byte(1); n <= 9; n++ {
		if s.Add(message(n, 0)); n == 5 {
			check(t, s.Commit())
		}
	}
	equal(t, "latest", pageOf(s, History, Cursor{Backward: true}, 3), []byte{9, 8, 7})
	equal(t, "before 7", pageOf(s, History, Cursor{Order: 7, Backward: true}, 3), []byte{6, 5, 4})
	equal(t, "before 2", pageOf(s, History, Cursor{Order: 2, Backward: true}, 3), []byte{1})
	equal(t, "after 3", pageOf(s, With(crew), Cursor{Order: 3}, 4), []byte{4, 5, 6, 7})
	equal(t, "after the end", pageOf(s, History, Cursor{Order: 9}, 3), nil)
	equal(t, "a conversation", pageOf(s, InConversation(idOf(1)), Cursor{Backward: true}, 9), []byte{7, 4, 1})
	equal(t, "a prefix of the group's ID", pageOf(s, With(crew[:8]), Cursor{}, 9), nil)
	equal(t, "by prefix", s.FindMessage("07", 5), []uuid.UUID{idOf(7)})
	equal(t, "by a short prefix", len(s.FindMessage("0", 5)), 5)
	equal(t, "by no prefix", len(s.FindMessage("", 5))+len(s.FindMessage("0g", 5)), 0)
}

func TestRepliesMoveBehindALateQuestion(t *testing.T) {
	s := NewMemory()
	for _, m := range []*Message{message(3, 2), message(9, 0), message(2, 1), message(4, 1), message(1, 0)} {
		s.Add(m)
	}
	equal(t, "history", all(s), []byte{9, 1, 2, 4, 3})
	equal(t, "counts", s.Counts(), Counts{Messages: 5, Unread: 5})

	for _, m := range []*Message{message(5, 6), message(6, 5), message(7, 7)} {
		s.Add(m)
	}
	equal(t, "with replies in a circle", all(s), []byte{9, 1, 2, 4, 3, 6, 5, 7})
}

func TestSequenceHoldsEachSubjectsLastChange(t *testing.T) {
	s := NewMemory()
	for _, key := range []string{"a", "b", "a", "c", "a"} {
		s.Change(Subject{PeerChange, key})
	}
	for after, want := range map[uint64]string{0: "2b 4c 5a ", 2: "4c 5a ", 5: ""} {
		got := ""
		s.Changes(after, func(seq uint64, subject Subject) bool { got += fmt.Sprint(seq, subject.Key, " "); return true })
		equal(t, fmt.Sprint("after ", after), got, want)
	}
}

func TestFailedCommitKeepsWhatIsPending(t *testing.T) {
	dir, full := t.TempDir(), errors.New("full")
	s := open(t, dir)
	s.Fault = func() error { return full }
	kept, withdrawn := message(1, 0), message(4, 1)
	s.Add(kept)
	s.Add(withdrawn)
	equal(t, "commit", s.Commit(), full)
	s.Withdraw(withdrawn)
	equal(t, "history", all(s), []byte{1})

	s.Touch()
	waiting := s.Waiting()
	for range 100 {
		s.UpdateQuietly(kept)
		equal(t, "commit", s.Commit(), full)
	}
	equal(t, "octets waiting after rewrites", s.Waiting(), waiting)

	s.Fault = nil
	check(t, errors.Join(s.Commit(), s.Close()))
	s = open(t, dir)
	c, _ := s.Conversation(idOf(1))
	equal(t, "conversation", c, Conversation{ID: idOf(1), With: crew, Messages: 1, Unread: 1, Last: idOf(1), Order: 1})
	equal(t, "replies", len(s.Replies(idOf(1))), 0)
}

// dump describes all that a store shows, from one cursor.
func dump(s *Store, from Cursor) string {
	var b strings.Builder
	for _, index := range []Index{History, Outbox, Backlog, Awaiting, Payloads, With(crew), InConversation(idOf(1))} {
		fmt.Fprintf(&b, "%d\n", pageOf(s, index, from, 1000))
	}
	s.WalkConversations(from, func(c Conversation) bool { fmt.Fprintln(&b, c); return true })
	s.Changes(from.Order, func(seq uint64, subject Subject) bool { fmt.Fprintf(&b, "%d %q\n", seq, subject); return true })
	fmt.Fprintln(&b, s.Counts(), s.Seq(), s.Damage())
	return b.String()
}

// consistent holds a store's totals and order to its messages.
func consistent(t *testing.T, s *Store) {
	var counted, summed Counts
	s.Walk(History, Cursor{}, func(m *Message) bool {
		if counted.Messages++; !m.Out && !m.Read {
			counted.Unread++
		}
		if question := s.Message(m.ReplyTo); question != nil && question.Order > m.Order {
			t.Fatalf("reply %d comes before its question", m.ID[0])
		}
		return true
	})
	s.WalkConversations(Cursor{}, func(c Conversation) bool {
		summed.Messages, summed.Unread = summed.Messages+c.Messages, summed.Unread+c.Unread
		equal(t, "a conversation's last", []byte{c.Last[0]}, pageOf(s, InConversation(c.ID), Cursor{Backward: true}, 1))
		return true
	})
	equal(t, "the conversations' totals", summed, counted)
	counted.Queued = len(s.IDs(Backlog))
	equal(t, "the store's totals", s.Counts(), counted)
}

func TestFileAndMemoryStoresAgree(t *testing.T) {
	for seed := range uint64(4) {
		r, dir := rand.New(rand.NewPCG(seed, 0)), t.TempDir()
		file, memory := open(t, dir), NewMemory()
		for step := range 200 {
			n, action, kind := byte(1+r.IntN(40)), r.IntN(20), r.IntN(6)
			replyTo := byte(r.IntN(int(n))) // a lower number, so there is no circle
			for _, s := range []*Store{file, memory} {
				switch m := s.Message(idOf(n)); {
				case action == 0:
					s.Rollback()
				case action < 5:
					check(t, s.Commit())
				case m != nil:
					m.Read, m.Queued = !m.Read, false
					s.Update(m)
				default:
					m = message(n, replyTo)
					if m.Out, m.Queued = kind < 2, kind < 2; kind == 2 {
						m.Application.ID = 7
					}
					if s.Add(m); action == 5 {
						s.Withdraw(m)
					}
				}
			}
			if action == 1 {
				check(t, file.Close())
				file = open(t, dir)
			}
			from := Cursor{Order: r.Uint64N(file.head.Order + 2), Backward: r.IntN(2) == 0}
			equal(t, fmt.Sprintf("seed %d, step %d", seed, step), dump(file, from), dump(memory, from))
			consistent(t, file)
		}
	}
}

func TestRemovedMessageLeavesNoOrigin(t *testing.T) {
	s, origin := NewMemory(), Origin{Epoch: uuid.New(), Order: 7}
	m := &Message{ID: uuid.New(), From: "sip:bo@fire.example"}
	s.SetOrigin(m, origin)
	s.Add(m)
	s.Remove(s.Message(m.ID), 10)
	s.RestoredFrom(origin, func(id uuid.UUID) bool {
		t.Errorf("%s is still listed as restored", id)
		return true
	})
}
