package mcserver

import (
	"errors"
	"net/http"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/internal/server/content"
	"mcagent/internal/server/setup"
	"mcagent/onnet/msrp"
)

// This file takes INVITEs, and the single message or file that one may be for (TS 23.282
// 7.4.2.3, 7.4.2.6, 7.5.2.5, 7.5.2.7). The server ends the sender's media and keeps what
// comes in it, so the recipients need not be there, and nothing depends on their calls.

// An invitation is an INVITE whose target and rights have been checked.
type invitation struct {
	*call
	from  caller
	offer msrp.Media
	sub   *submission
}

func (s *Server) invite(c *call) (response *sip.Response, err error) {
	in := &invitation{call: c}
	s.mu.Lock()
	in.from, err = s.caller(c)
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if in.offer, err = onwire.OfferIn(c.Request, c.body); err != nil {
		return nil, err
	} else if c.link.media == nil {
		return nil, onwire.ErrNoMedia
	}
	kind := c.body.Info.Type
	if kind.IsSession() {
		return s.openSession(in)
	}
	if in.sub, err = s.newSubmission(in.from, c.body); err != nil {
		return nil, err
	}
	switch {
	case kind.IsFile():
		return s.takeFile(in)
	case kind != onwire.PrivateSDS && !kind.ForGroup():
		return nil, errRequestType
	}
	if err := in.sub.aim(setup.Messages, onwire.SDSTargetUnknown); err != nil {
		return nil, err
	}
	var media *onwire.Call
	media, response, err = s.answer(in, onwire.MessageMedia(msrp.ReceiveOnly), onwire.Body{}, nil, onwire.Messages(func(body onwire.Body) error {
		if body.Info == nil {
			body.Info, body.Recipients = c.body.Info, c.body.Recipients
		}
		err := s.submitMedia(in.from, body)
		media.SetOutcome("", err)
		return err
	}))
	if err == nil {
		c.link.tasks.Go(func() {
			_ = media.Media.Connect(c.link.ctx, in.offer) // else it has ended, and lingers no longer
			media.Linger(c.link.ctx)
		})
	}
	return response, err
}

// answer returns the 200 for an INVITE, and its call. No message reaches the handler until that is connected.
func (s *Server) answer(in *invitation, terms msrp.Media, body onwire.Body, changed func(*onwire.Info) error, handler msrp.Handler) (*onwire.Call, *sip.Response, error) {
	session, err := in.link.media.Answer(in.offer, terms, handler)
	if err != nil {
		return nil, nil, onwire.ErrNoMedia
	}
	media := &onwire.Call{Media: session, Contact: in.link.flow.Contact(s.psi.User), Changed: changed}
	response, err := media.Accept(in.link.flow, in.Request, body)
	if err != nil {
		return nil, nil, err
	}
	return media, response, nil
}

func (s *Server) submitMedia(from caller, body onwire.Body) error {
	sub, err := s.newSubmission(from, body)
	if err != nil {
		return err
	}
	sub.byMedia = true
	if err = sub.admit(); err == nil && sub.Service != onwire.SDS {
		return onwire.Forbidden("the call is for short data")
	} else if err == nil {
		_, err = s.accept(sub)
	}
	if fault, ok := errors.AsType[*onwire.Fault](err); ok && (fault.Warning == onwire.NobodyAffiliated || fault.Warning == onwire.NotAffiliated) {
		fault.Status = sip.StatusTemporarilyUnavailable
	}
	return err
}

func (s *Server) takeFile(in *invitation) (*sip.Response, error) {
	sub := in.sub
	sub.byMedia = true
	if err := sub.admit(); err != nil {
		return nil, err
	} else if sub.file == nil {
		return nil, errEnded
	}
	s.mu.Lock()
	err := s.requireAffiliation(sub)
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	size := int64(-1)
	sub.File = in.offer.File
	if f := in.offer.File; f != nil && f.Size > 0 {
		size = f.Size
	}
	upload, err := s.parts.Content.Reserve(sub.Origin, size)
	if err != nil {
		return nil, faultOfUpload(err)
	}
	inflow := onwire.NewInflow()
	media, response, err := s.answer(in, onwire.FileMedia(msrp.ReceiveOnly, nil, upload.Room), onwire.Body{}, nil, inflow.Handle)
	if err != nil {
		upload.Close()
		return nil, err
	}
	ctx := in.link.ctx
	in.link.tasks.Go(func() {
		err := inflow.Await(ctx, media, in.offer)
		if err == nil {
			sub.file.URL, sub.Push, err = upload.Save(sub.Target, inflow)
		}
		if upload.Close(); err == nil {
			sub.file.URL = s.parts.ContentURL + sub.file.URL
			if err = s.announce(sub); err == nil {
				_, err = s.accept(sub)
			}
		}
		if fault, ok := errors.AsType[*onwire.Fault](err); ok && fault.Warning == onwire.NobodyAffiliated && in.from.binding != nil && in.from.binding.extended {
			err = nil // its sender tells those who are off-network where it is
		}
		media.SetOutcome(sub.file.URL, faultOfUpload(err))
		inflow.Settle(faultOfUpload(err))
		media.Linger(ctx)
	})
	return response, nil
}

func faultOfUpload(err error) error {
	if refusal, ok := errors.AsType[content.Refusal](err); ok && refusal == http.StatusRequestEntityTooLarge {
		return onwire.FileTooLarge.Fault()
	} else if ok {
		return &onwire.Fault{Status: sip.StatusServiceUnavailable, Detail: "the user has no room for another file now"}
	}
	return err
}
