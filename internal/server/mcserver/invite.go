package mcserver

import (
	"context"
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

// maxCalls is how many calls for one message or file a user may have placed at once. Each may hold some messages in memory.
const maxCalls = 16

// An invitation is an INVITE whose target and rights have been checked.
type invitation struct {
	*request
	from  caller
	offer msrp.Media
	sub   *submission
}

func (s *Server) invite(req *request) (response *sip.Response, err error) {
	in := &invitation{request: req}
	s.mu.Lock()
	in.from, err = s.caller(req)
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	if in.offer, err = onwire.OfferIn(req.Request, req.body); err != nil {
		return nil, err
	}
	kind := req.body.Info.Type
	if kind.IsSession() {
		return s.openSession(in)
	}
	if in.sub, err = s.newSubmission(in.from, req.body); err != nil {
		return nil, err
	}
	take := s.takeMessage
	if kind.IsFile() {
		take = s.takeFile
	} else if kind != onwire.PrivateSDS && !kind.ForGroup() {
		return nil, errRequestType
	}
	var run func(context.Context)
	if err = onwire.ErrBusy; s.countCalls(in.from.account, 1) <= maxCalls || in.from.account.isPartner() {
		response, run, err = take(in)
	}
	if err != nil {
		s.countCalls(in.from.account, -1)
		return nil, err
	}
	req.link.tasks.Go(func() {
		defer s.countCalls(in.from.account, -1)
		run(req.link.ctx)
	})
	return response, nil
}

func (s *Server) countCalls(a *account, change int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	a.calls += change
	return a.calls
}

// takeMessage returns the 200, and what sees the call to its end.
func (s *Server) takeMessage(in *invitation) (response *sip.Response, run func(context.Context), err error) {
	if err := in.sub.aim(setup.Messages, onwire.SDSTargetUnknown); err != nil {
		return nil, nil, err
	}
	var media *onwire.Call
	media, response, err = s.answer(in, onwire.MessageMedia(msrp.ReceiveOnly), onwire.Body{}, nil, onwire.Messages(func(body onwire.Body) error {
		if body.Info == nil {
			body.Info, body.Recipients = in.body.Info, in.body.Recipients
		}
		err := s.submitMedia(in.from, body)
		media.SetOutcome("", err)
		return err
	}))
	return response, func(ctx context.Context) {
		_ = media.Media.Connect(ctx, in.offer) // else it has ended, and lingers no longer
		media.Linger(ctx)
	}, err
}

// answer returns the 200 for an INVITE, and its call. No message reaches the handler until that is connected.
func (s *Server) answer(in *invitation, terms msrp.Media, body onwire.Body, changed func(*onwire.Info) error, handler msrp.Handler) (*onwire.Call, *sip.Response, error) {
	var session *msrp.Session
	// The offer says whether it has TLS, which need not be as the signalling has.
	for _, endpoint := range []*msrp.Endpoint{in.link.media, s.media["TLS"].endpoint, s.media["TCP"].endpoint} {
		if session == nil && endpoint != nil {
			session, _ = endpoint.Answer(in.offer, terms, handler)
		}
	}
	if session == nil {
		return nil, nil, onwire.ErrNoMedia
	}
	media := &onwire.Call{Media: session, Contact: s.contact(in.link), Changed: changed}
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

// takeFile is [Server.takeMessage] for a file.
func (s *Server) takeFile(in *invitation) (*sip.Response, func(context.Context), error) {
	sub := in.sub
	sub.byMedia = true
	if err := sub.admit(); err != nil {
		return nil, nil, err
	} else if sub.file == nil {
		return nil, nil, errEnded
	}
	s.mu.Lock()
	err := s.requireAffiliation(sub)
	s.mu.Unlock()
	if err != nil {
		return nil, nil, err
	}
	size := int64(-1)
	sub.File = in.offer.File
	if f := in.offer.File; f != nil && f.Size > 0 {
		size = f.Size
	}
	upload, err := s.parts.Content.Reserve(sub.Origin, size)
	if err != nil {
		return nil, nil, faultOfUpload(err)
	} else if size > upload.Room {
		upload.Close()
		return nil, nil, onwire.FileTooLarge.Fault()
	}
	inflow := onwire.NewInflow(size)
	media, response, err := s.answer(in, onwire.FileMedia(msrp.ReceiveOnly, nil, upload.Room), onwire.Body{}, nil, inflow.Handle)
	if err != nil {
		upload.Close()
		return nil, nil, err
	}
	return response, func(ctx context.Context) {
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
	}, nil
}

func faultOfUpload(err error) error {
	refusal, refused := errors.AsType[content.Refusal](err)
	switch {
	case !refused:
		return err
	case refusal == http.StatusRequestEntityTooLarge, errors.As(err, new(*msrp.Refusal)): // MSRP stops a file at the size in our answer
		return onwire.FileTooLarge.Fault()
	case refusal == http.StatusBadRequest:
		return onwire.Malformed("the file has not come whole")
	}
	return &onwire.Fault{Status: sip.StatusServiceUnavailable, Detail: "the user has no room for another file now"}
}
