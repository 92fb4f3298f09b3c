package adhoc

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"mcagent/internal/config"
	"mcagent/mcdata"
	"mcagent/offnet"
)

const ada, bo, cy mcdata.ID = "sip:ada@fire.example", "sip:bo@fire.example", "sip:cy@fire.example"

var (
	start    = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
	settings = Settings{Name: "rescue", Like: "sip:crew@fire.example", AllowSDS: true, Store: true, MessageSize: 100,
		Statuses: []config.Status{{ID: 65535, Name: "trapped", Trouble: true}}}
)

// history admits Bo, removes him and admits him again, with Cy. It returns the notices for Bo.
func history(t testing.TB) (*Group, []offnet.Notice) {
	g := New(start, Origin{ada, 1}, settings, time.Hour)
	for i, users := range [][]mcdata.ID{{bo}, {bo}, {bo, cy}} {
		if err := g.Revise(start.Add(time.Duration(i)*time.Minute), bytes.Repeat([]byte{byte(i)}, 16), users...); err != nil {
			t.Fatal(err)
		}
	}
	var notices []offnet.Notice
	for _, d := range g.Outbox {
		if d.From = ada; slices.Contains(d.To, bo) {
			notices = append(notices, d.Notice)
		}
	}
	return g, notices
}

func TestNoticesAgreeInAnyOrderAndNumber(t *testing.T) {
	want, notices := history(t)
	notices = slices.Concat(notices, notices)
	random := rand.New(rand.NewPCG(1, 2))
	for range 50 {
		random.Shuffle(len(notices), reflect.Swapper(notices))
		g := &Group{Origin: want.Origin, Self: bo}
		for _, in := range notices {
			n, err := Parse(in)
			if err == nil {
				_, err = g.Apply(n)
			}
			if err != nil {
				t.Fatal(err)
			}
		}
		if !slices.Equal(g.Members(), want.Members()) || !reflect.DeepEqual(g.Settings, settings) || !g.Expires.Equal(want.Expires) ||
			!reflect.DeepEqual(g.Keys, []Key{want.Keys[0], want.Keys[2]}) || g.State(start.Add(3*time.Minute)) != Active {
			t.Fatalf("got %+v", g)
		}
	}
}

func TestIDIsBoundToTheCreator(t *testing.T) {
	if id := (Origin{ada, 1}).ID(); !IsID(id) || id == (Origin{bo, 1}).ID() || id == (Origin{ada, 2}).ID() {
		t.Errorf("the ID is %s", id)
	}
}

func FuzzNotice(f *testing.F) {
	_, notices := history(f)
	for _, n := range notices {
		f.Add(n.Text, n.Enclosure)
	}
	f.Fuzz(func(t *testing.T, text, enclosure []byte) {
		n, err := Parse(offnet.Notice{From: ada, Born: start, Text: text, Secret: make([]byte, 16), Enclosure: enclosure})
		if err != nil {
			return
		}
		g := &Group{Origin: n.Origin, Self: bo}
		if _, err := g.Apply(n); err == nil && g.Expires.After(start.Add(MaxLifetime)) {
			t.Errorf("it lasts until %v", g.Expires)
		}
	})
}
