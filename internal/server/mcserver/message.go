package mcserver

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/internal/server/content"
	"mcagent/mcdata"
)

// This file takes a MESSAGE through admission to its answer.

func (s *Server) message(req *request) (*sip.Response, error) {
	s.mu.Lock()
	from, err := s.caller(req)
	holder := mcdata.ID("")
	if len(req.body.Recipients) == 1 && from.binding != nil {
		holder = s.holder(req.body.Recipients[0])
	}
	s.mu.Unlock()
	if err != nil {
		return nil, err
	}
	info := cmp.Or(req.body.Info, new(onwire.Info))
	switch info.Type {
	case onwire.AdhocForm, onwire.AdhocAdd, onwire.AdhocRemove, onwire.AdhocRelease, onwire.AdhocState, onwire.AdhocUserlist:
		return s.adhocRequest(req, from)
	case onwire.ReleaseSession:
		return s.releaseSession(req, from)
	}
	if info.Type == onwire.Situation || req.body.Info == nil && req.body.Position != nil {
		return s.situation(req, from)
	} else if info.ToAlias == onwire.True {
		return redirect(req, holder)
	}
	sub, err := s.newSubmission(from, req.body)
	if err == nil {
		err = sub.admit()
	}
	if err == nil && sub.file != nil {
		err = s.announce(sub)
	}
	if err != nil {
		return nil, err
	}
	deferred, err := s.accept(sub)
	switch {
	case err != nil:
		return nil, err
	case info.Alert != onwire.Absent && from.binding != nil:
		req.after = func() { s.confirmAlert(from.binding, info) }
		return onwire.Respond(req.Request, sip.StatusOK), nil
	case deferred:
		return onwire.StoredForLater.Fault().Response(req.Request), nil
	}
	return onwire.Respond(req.Request, sip.StatusAccepted), nil
}

func (s *Server) newSubmission(from caller, body onwire.Body) (*submission, error) {
	info := cmp.Or(body.Info, new(onwire.Info))
	named := info.CallingUser
	if body.Info == nil && len(body.Items) > 0 {
		named = body.Items[0].Origin
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	user, err := s.speaker(from, named)
	if err != nil {
		return nil, err
	}
	sub := &submission{directory: s.dir, in: body, submitter: user, origin: user, fromPartner: from.binding == nil,
		message: &message{Submitter: user.ID, Origin: user.ID}}
	if sub.fromPartner && info.Alias.Domain() == user.ID.Domain() || !sub.fromPartner && slices.Contains(from.binding.aliases, info.Alias) {
		sub.as = info.Alias
	}
	return sub, nil
}

// redirect names the user to send to in place of an alias (TS 24.282 9.2.2.4.2).
func redirect(req *request, holder mcdata.ID) (*sip.Response, error) {
	if holder == "" {
		return nil, onwire.TargetUnknown.Fault()
	}
	response := onwire.Respond(req.Request, onwire.StatusMultipleChoices)
	(&onwire.Body{Info: &onwire.Info{RequestURI: holder}}).Attach(response)
	return response, nil
}

func (s *Server) announce(sub *submission) error {
	f := sub.file
	if sub.fromPartner && !sub.byMedia { // the file stays at the partner's content server
		return nil
	}
	mandatory, err := s.parts.Content.Announce(f.URL, content.Announcement{Sender: sub.Origin, Target: sub.Target, Conversation: f.About.Conversation, ID: f.About.ID})
	if errors.Is(err, content.ErrNoFile) {
		return onwire.NoSuchFile.Fault()
	} else if err != nil {
		return fmt.Errorf("announcing a file: %w", err)
	}
	f.Mandatory = f.Mandatory || mandatory
	return sub.setSignalling(f)
}
