package mcserver

import (
	"errors"
	"log/slog"
	"testing"

	"github.com/google/uuid"

	"mcagent/internal/onwire"
	"mcagent/internal/server/setup"
	"mcagent/internal/server/storage"
	"mcagent/mcdata"
)

const ada, ben, crew = "sip:ada@fire.example", "sip:ben@fire.example", "sip:crew@fire.example"

// failingDisk holds nothing and takes nothing.
type failingDisk struct{ storage.Storage }

func (failingDisk) View(func(storage.Tx) error) error   { return nil }
func (failingDisk) Update(func(storage.Tx) error) error { return errors.New("the disk is full") }

func twoUsers() *setup.Config {
	config := setup.Default()
	config.SIP = setup.SIP{Domain: "fire.example"}
	config.Users = []setup.User{{ID: ada, Role: mcdata.Handset, TokenHash: setup.HashToken("a")}, {ID: ben, Role: mcdata.Handset, TokenHash: setup.HashToken("b")}}
	config.Groups = []setup.Group{{ID: crew, Members: []mcdata.ID{ada, ben}}}
	return config
}

func newServer(t testing.TB) *Server {
	s, err := Listen(twoUsers(), Parts{Storage: failingDisk{}, Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func (s *Server) fromAda(body onwire.Body) *submission {
	return &submission{directory: s.dir, in: body, submitter: s.dir.users[ada], origin: s.dir.users[ada], message: &message{Submitter: ada, Origin: ada}}
}

func parts() (signalling, payload []byte) {
	signalling, _ = (&mcdata.SDSSignalling{ID: uuid.New()}).AppendBinary(nil)
	payload, _ = (&mcdata.DataPayload{Payloads: []mcdata.Payload{mcdata.StatusPayload(1)}}).AppendBinary(nil)
	return signalling, payload
}

func TestOnlyAnEmergencyPassesAFailingDisk(t *testing.T) {
	s := newServer(t)
	for _, emergency := range []onwire.Flag{onwire.Absent, onwire.True} {
		signalling, payload := parts()
		sub := s.fromAda(onwire.Body{Info: &onwire.Info{Type: onwire.PrivateSDS, Emergency: emergency},
			Recipients: []mcdata.ID{ben}, Signalling: [][]byte{signalling}, Payload: payload})
		committed := make(chan error, 1)
		if err := errors.Join(sub.admit(), s.route(sub, committed)); err != nil {
			t.Fatal(err)
		}
		if s.journal.commit(); <-committed == nil || s.Health() == nil {
			t.Error("the failure is hidden")
		}
	}
	if lanes := s.account(ben).lanes; len(lanes[ordinary]) != 0 || len(lanes[urgent]) != 1 || len(s.memory.facts) != 0 {
		t.Errorf("queued %v, and remembers %v", lanes, s.memory.facts)
	}
}

func FuzzAdmit(f *testing.F) {
	signalling, payload := parts()
	for _, info := range []onwire.Info{{Type: onwire.PrivateSDS}, {Type: onwire.GroupFD, RequestURI: crew}, {Alert: onwire.True, RequestURI: crew}, {}} {
		f.Add(info.Marshal(), signalling, payload)
	}
	s := newServer(f)
	f.Fuzz(func(t *testing.T, xml, signalling, payload []byte) {
		info, _ := onwire.ParseInfo(xml)
		sub := s.fromAda(onwire.Body{Info: &info, Recipients: []mcdata.ID{ben}, Signalling: [][]byte{signalling}, Payload: payload})
		var fault *onwire.Fault
		if err := sub.admit(); err == nil && sub.Body.Info.CallingUser != ada || err != nil && (!errors.As(err, &fault) || fault.Status/100 != 4) {
			t.Errorf("%+v: %v", sub.Body.Info, err)
		}
	})
}

// FuzzEnvelope checks that whatever a standard client sends in a session is from its user, and for the session's other parties.
func FuzzEnvelope(f *testing.F) {
	signalling, payload := parts()
	report, _ := (&mcdata.SDSNotification{Disposition: mcdata.Delivered, ID: uuid.Max}).AppendBinary(nil)
	for _, group := range []bool{false, true} {
		f.Add(group, signalling, payload)
		f.Add(group, report, payload)
	}
	s := newServer(f)
	s.memory.learn(messageFact(ben, uuid.Max), fact{Target: crew})
	f.Fuzz(func(t *testing.T, group bool, signalling, payload []byte) {
		x := &session{initiator: ben, target: ada}
		if group {
			x.target, x.group = crew, true
		}
		body := onwire.Body{Signalling: [][]byte{signalling}, Payload: payload}
		body.Info, body.Recipients = s.envelope(x, ada, signalling)
		sub := s.fromAda(body)
		err := sub.admit()
		if fault, ok := errors.AsType[*onwire.Fault](err); err != nil && (!ok || fault.Status/100 != 4) {
			t.Error(err)
		} else if err == nil && (sub.Body.Info.CallingUser != ada || sub.Target != ben && (!group || sub.Target != crew)) {
			t.Errorf("%+v goes to %s", sub.Body.Info, sub.Target)
		}
	})
}
