package catchup

import (
	"slices"
	"sort"
)

// A span is the sequence numbers from first to last, both included.
type span struct{ first, last uint32 }

// spans is a set of sequence numbers: ascending spans that do not touch.
type spans []span

// index returns the first span that ends at or after seq.
func (s spans) index(seq uint32) int {
	return sort.Search(len(s), func(i int) bool { return s[i].last >= seq })
}

func (s spans) has(seq uint32) bool {
	i := s.index(seq)
	return i < len(s) && s[i].first <= seq
}

// add puts seq into the set. Numbers run from 1 to maxSeq, so nothing here wraps.
func (s *spans) add(seq uint32) {
	set := *s
	i := set.index(seq - 1)
	switch {
	case i == len(set) || set[i].first > seq+1:
		*s = slices.Insert(set, i, span{seq, seq})
	case set[i].first == seq+1:
		set[i].first = seq
	case set[i].last != seq-1: // already there
	case i+1 < len(set) && set[i+1].first == seq+1:
		set[i].last = set[i+1].last
		*s = slices.Delete(set, i+1, i+2)
	default:
		set[i].last = seq
	}
}

func (s *spans) remove(seq uint32) {
	set := *s
	i := set.index(seq)
	switch {
	case i == len(set) || set[i].first > seq:
	case set[i].first == set[i].last:
		*s = slices.Delete(set, i, i+1)
	case set[i].first == seq:
		set[i].first++
	case set[i].last == seq:
		set[i].last--
	default:
		rest := span{seq + 1, set[i].last}
		set[i].last = seq - 1
		*s = slices.Insert(set, i+1, rest)
	}
}

// minus returns the numbers of s that are not in other.
func (s spans) minus(other spans) spans {
	var out spans
	for _, left := range s {
		for _, cut := range other[other.index(left.first):] {
			if cut.first > left.last {
				break
			}
			if cut.first > left.first {
				out = append(out, span{left.first, cut.first - 1})
			}
			left.first = cut.last + 1
		}
		if left.first <= left.last {
			out = append(out, left)
		}
	}
	return out
}

// common returns the numbers that are in both sets.
func (s spans) common(other spans) spans { return s.minus(s.minus(other)) }

// all yields each number in ascending order.
func (s spans) all(yield func(uint32) bool) {
	for _, sp := range s {
		for seq := sp.first; seq <= sp.last; seq++ {
			if !yield(seq) {
				return
			}
		}
	}
}
