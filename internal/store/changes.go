package store

import "math/rand/v2"

const (
	changes table = "changes" // seq → subject
	latest  table = "latest"  // subject → seq
)

// A Kind is a kind of thing that changes.
type Kind byte

// The kinds. Their values are stored.
const (
	MessageChange Kind = 'm'
	AlertChange   Kind = 'a'
	PeerChange    Kind = 'p'
	GroupChange   Kind = 'g'
	SessionChange Kind = 's'
	HealthChange  Kind = 'h'
)

// A Subject is one thing that changes. The Key of a message or an alert is the octets of its UUID.
type Subject struct {
	Kind Kind
	Key  string
}

// Change gives a subject the next number in the sequence, and takes its last one
// away. The sequence thus grows with the number of subjects and not of changes,
// yet a reader that resumes anywhere in it misses no present state.
func (s *Store) Change(subject Subject) {
	key := s.forget(subject)
	s.head.Seq++
	s.put(changes, number(s.head.Seq), []byte(key))
	s.put(latest, key, []byte(number(s.head.Seq)))
}

// forget takes a subject out of the sequence, and returns its key.
func (s *Store) forget(subject Subject) string {
	key := string(subject.Kind) + subject.Key
	if old, ok := s.get(latest, key); ok {
		s.delete(changes, string(old))
		s.delete(latest, key)
	}
	return key
}

// LastChange returns the number of a subject's last change, or 0.
func (s *Store) LastChange(subject Subject) uint64 {
	if seq, ok := s.get(latest, string(subject.Kind)+subject.Key); ok {
		return numberIn(string(seq))
	}
	return 0
}

// leap passes over the numbers that watchers may have been given and the disk
// has not. Its length is random, because a disk that takes nothing cannot
// remember the last leap either.
func (s *Store) leap() { s.head.Seq += 1<<24 + rand.Uint64N(1<<26) }

// Seq returns the number of the last change.
func (s *Store) Seq() uint64 { return s.head.Seq }

// Changes calls each for the changes after a number, until it returns false.
func (s *Store) Changes(after uint64, each func(seq uint64, subject Subject) bool) {
	s.scan(changes, bounds{min: number(after + 1)}, func(key string, value []byte) bool {
		return each(numberIn(key), Subject{Kind(value[0]), string(value[1:])})
	})
}
