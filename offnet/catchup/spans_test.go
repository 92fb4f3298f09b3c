package catchup

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestSpansJoinAndSplit(t *testing.T) {
	var s spans
	for _, seq := range []uint32{5, 3, maxSeq, 1, 4, 4} {
		s.add(seq)
	}
	if want := (spans{{1, 1}, {3, 5}, {maxSeq, maxSeq}}); !slices.Equal(s, want) {
		t.Fatalf("got %v, want %v", s, want)
	}
	for _, seq := range []uint32{4, 2, maxSeq} {
		s.remove(seq)
	}
	if want := (spans{{1, 1}, {3, 3}, {5, 5}}); !slices.Equal(s, want) {
		t.Fatalf("got %v, want %v", s, want)
	}
}

// bitsOf returns the one right form of the set whose members are base plus the bits' places.
func bitsOf(base uint32, bits uint64) (s spans) {
	for i := range uint32(64) {
		switch last := len(s) - 1; {
		case bits&(1<<i) == 0:
		case last >= 0 && s[last].last == base+i-1:
			s[last].last++
		default:
			s = append(s, span{base + i, base + i})
		}
	}
	return s
}

func TestSpansBehaveAsSets(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for _, base := range []uint32{1, maxSeq - 63} {
		var s spans
		var model uint64
		for range 20_000 {
			i, other := r.Uint32N(64), r.Uint64()|r.Uint64()
			if s.has(base+i) != (model&(1<<i) != 0) {
				t.Fatalf("%v is wrong about %d", s, base+i)
			}
			if r.IntN(2) == 0 {
				s.add(base + i)
				model |= 1 << i
			} else {
				s.remove(base + i)
				model &^= 1 << i
			}
			var listed uint64
			for seq := range s.all {
				listed |= 1 << (seq - base)
			}
			wire := reader{b: appendSpans(nil, s)}
			for name, c := range map[string][2]spans{
				"the set": {s, bitsOf(base, model)},
				"all":     {s, bitsOf(base, listed)},
				"minus":   {s.minus(bitsOf(base, other)), bitsOf(base, model&^other)},
				"common":  {s.common(bitsOf(base, other)), bitsOf(base, model&other)},
				"wire":    {wire.spans(), s},
			} {
				if !slices.Equal(c[0], c[1]) {
					t.Fatalf("%s: got %v, want %v", name, c[0], c[1])
				}
			}
		}
	}
}
