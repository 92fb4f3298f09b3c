package mcserver

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

// This file picks the plane on which a waiting message goes to its recipient. Whatever
// the media plane does not deliver goes by MESSAGE after all, so a call loses nothing.

// maxPushes is how many files are sent to one binding at once.
const maxPushes = 4

func (s *Server) newRequest(method sip.RequestMethod, b *binding, service onwire.Service) *sip.Request {
	r := onwire.NewRequest(method, b.contact, s.psi, b.public)
	onwire.Require(r, service)
	onwire.Add(r, "P-Asserted-Service", service.ICSI())
	return r
}

// newDelivery starts a request that delivers m.
func (s *Server) newDelivery(method sip.RequestMethod, b *binding, m *message) *sip.Request {
	r := s.newRequest(method, b, m.Service)
	if b.extended {
		onwire.Add(r, onwire.AgeHeader, onwire.FormatAge(time.Since(m.Accepted)))
	}
	return r
}

// bodyFor returns that of TS 24.282 9.2.2.3.2, or with several reports that of 12.2.3.
func bodyFor(b *binding, batch []*entry) onwire.Body {
	body := batch[0].body()
	if len(batch) > 1 {
		body = onwire.Body{Info: &onwire.Info{RequestURI: b.account.id, CallingGroup: body.Info.CallingGroup}}
		for _, e := range batch {
			one := e.body()
			// Our own parts pair with the signalling parts by position, so each report has one, if only empty.
			body.Full = append(body.Full, slices.Concat(one.Full...))
			body.Signalling, body.Items = append(body.Signalling, one.Signalling...), append(body.Items, one.Items...)
		}
	}
	if !b.extended {
		return body.Standard()
	}
	return body
}

// inMedia returns a body as MSRP carries it. The standard has only the binary parts there, which must then name the sender.
func inMedia(b *binding, body onwire.Body) onwire.Body {
	if b.extended {
		return body
	}
	m, _ := mcdata.DecodeOnNetwork(body.Signalling[0]) // it was admitted
	if header, ok := m.(*mcdata.SDSSignalling); ok {
		header.Sender = body.Info.CallingUser
		if named, err := header.AppendBinary(nil); err == nil {
			body.Signalling = [][]byte{named}
		}
	}
	return onwire.Body{Signalling: body.Signalling, Payload: body.Payload}
}

// carry returns nil once the recipient has taken a batch, and a [*onwire.Fault] if it has not.
func (s *Server) carry(ctx context.Context, b *binding, batch []*entry, session *onwire.Call) error {
	m, body := batch[0].message, bodyFor(b, batch)
	// Our own client would only put it off again if it came by MESSAGE.
	answered := func(err error) bool {
		fault, _ := errors.AsType[*onwire.Fault](err)
		return err == nil || b.extended && fault != nil && fault.Status == sip.StatusTemporarilyUnavailable
	}
	if session != nil && (b.extended || !body.NeedsInfo()) {
		patience, cancel := context.WithTimeout(ctx, onwire.MediaWait)
		defer cancel()
		if err := session.Send(patience, inMedia(b, body)); answered(err) {
			return err
		}
	}
	if m.Large && body.Info != nil && b.link.media != nil {
		patience, cancel := context.WithTimeout(ctx, onwire.Timeout) // as for a MESSAGE, since the lane waits
		defer cancel()
		media, err := s.place(patience, b, s.newDelivery(sip.INVITE, b, m), onwire.Body{Info: body.Info, Recipients: body.Recipients}, onwire.MessageMedia(msrp.SendOnly), nil, nil)
		if err == nil {
			if _, err = media.Finish(patience, media.Send(patience, inMedia(b, body))); answered(err) {
				return err
			}
		}
	}
	r := s.newDelivery(sip.MESSAGE, b, m)
	body.Attach(r)
	_, err := b.link.flow.Do(ctx, r)
	return err
}

func (s *Server) contact(l *link) string { return l.flow.Contact(s.psi.User) + onwire.Features() }

func (s *Server) place(ctx context.Context, b *binding, invite *sip.Request, body onwire.Body, terms msrp.Media,
	changed func(*onwire.Info) error, handler msrp.Handler) (*onwire.Call, error) {
	session, err := b.link.media.Offer(terms, handler)
	if err != nil {
		return nil, err
	}
	media := &onwire.Call{Media: session, Contact: s.contact(b.link), Changed: changed}
	_, err = media.Place(ctx, b.link.flow, invite, body)
	return media, err
}

// startPush sends a file beside the lanes, so that no message waits behind it. It reports whether it has. It needs s.mu.
func (s *Server) startPush(ctx context.Context, b *binding, e *entry) bool {
	if e.message.Push == 0 || e.offered || e.Form == itemOnly || b.link.media == nil || b.pushes == maxPushes {
		return false
	}
	e.offered, e.pushing = true, true
	b.pushes++
	b.link.tasks.Go(func() {
		err := s.push(ctx, b, e)
		s.mu.Lock()
		defer s.mu.Unlock()
		e.pushing = false
		b.pushes--
		if fault, _ := errors.AsType[*onwire.Fault](err); err == nil || fault != nil && fault.Warning == onwire.Declined {
			s.finish(e)
		} else if b := e.account.binding; b != nil {
			b.signal(e.message.lane()) // to announce where it is
		}
	})
	return true
}

func (s *Server) push(ctx context.Context, b *binding, e *entry) error {
	m, body := e.message, bodyFor(b, []*entry{e})
	decoded, err := mcdata.DecodeOnNetwork(body.Signalling[0])
	f, ok := decoded.(*mcdata.FDSignalling)
	if !ok {
		return errors.Join(err, errRequestType)
	}
	file, _, err := s.parts.Content.Open(ctx, m.Origin, f.URL)
	if err != nil {
		return err
	}
	defer file.Close()
	f.URL = ""
	signalling, err := f.AppendBinary(nil)
	if err != nil {
		return err
	}
	if body.Signalling = [][]byte{signalling}; m.Adhoc {
		body.Info.Type = onwire.AdhocFD
	}
	described := cmp.Or(m.File, new(msrp.File))
	described = &msrp.File{Name: described.Name, Type: described.Type, Size: m.Push, HashAlgorithm: described.HashAlgorithm, Hash: described.Hash}
	media, err := s.place(ctx, b, s.newDelivery(sip.INVITE, b, m), body, onwire.FileMedia(msrp.SendOnly, described, 0), nil, nil)
	if err != nil {
		return err
	}
	_, err = media.Finish(ctx, media.SendFile(ctx, file, m.Push))
	return err
}
