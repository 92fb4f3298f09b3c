package sim

import (
	"flag"
	"fmt"
	"testing"
)

var (
	seeds = flag.Uint64("seeds", 200, "how many seeds TestChaos runs")
	first = flag.Uint64("first", 1, "the first of those seeds")
	trace = flag.Bool("narrate", false, "print what happens in each")
)

func chaos(t *testing.T, seed uint64) *World {
	t.Helper()
	var log func(string)
	if *trace {
		log = func(line string) { fmt.Println(line) }
	}
	w, err := Chaos(seed, log)
	if err != nil {
		t.Errorf("%v\nreplay: go test ./internal/sim -run 'TestChaos$' -v -first %d -seeds 1 -narrate", err, seed)
	}
	return w
}

func TestChaos(t *testing.T) {
	for seed := *first; seed < *first+*seeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			chaos(t, seed)
		})
	}
}

func TestASeedReplaysFrameForFrame(t *testing.T) {
	t.Parallel()
	runs := map[uint32]uint64{}
	for seed := range uint64(6) {
		a, b := chaos(t, seed).Fingerprint(), chaos(t, seed).Fingerprint()
		if a != b {
			t.Errorf("seed %d ran differently the second time", seed)
		}
		if other, same := runs[a]; same {
			t.Errorf("seeds %d and %d ran alike", other, seed)
		}
		runs[a] = seed
	}
}
