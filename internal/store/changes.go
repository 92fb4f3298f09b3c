package store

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
	key := string(subject.Kind) + subject.Key
	if old, ok := s.get(latest, key); ok {
		s.delete(changes, string(old))
	}
	s.head.Seq++
	s.put(changes, number(s.head.Seq), []byte(key))
	s.put(latest, key, []byte(number(s.head.Seq)))
}

// Seq returns the number of the last change.
func (s *Store) Seq() uint64 { return s.head.Seq }

// Changes calls each for the changes after a number, until it returns false.
func (s *Store) Changes(after uint64, each func(seq uint64, subject Subject) bool) {
	s.scan(changes, bounds{min: number(after + 1)}, func(key string, value []byte) bool {
		return each(numberIn(key), Subject{Kind(value[0]), string(value[1:])})
	})
}
