package store

import "testing"

func TestABusyTopicCannotPushOutAnother(t *testing.T) {
	s := NewMemory()
	s.Log(LogEntry{Topic: "alert"})
	for range 3 * LogLimit {
		s.Log(LogEntry{Topic: "peer"})
	}
	if n := len(s.pending[eventLog]); n != LogLimit+1 {
		t.Errorf("%d records wait for the disk", n)
	}
	var got []LogEntry
	s.LatestLog([]Topic{"alert", "peer", "unused"}, func(e LogEntry) bool { got = append(got, e); return true })
	if len(got) != LogLimit+1 || got[0].Order != 3*LogLimit+1 || got[LogLimit-1].Order != 2*LogLimit+2 || got[LogLimit].Topic != "alert" {
		t.Errorf("%d entries, from %+v to %+v", len(got), got[0], got[len(got)-1])
	}
}
