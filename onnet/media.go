package onnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"mcagent/internal/onwire"
	"mcagent/mcdata"
	"mcagent/onnet/msrp"
)

// This file is a message or a file that has a call of its own (TS 24.282 9.2.3, 10.2.5).

// ErrDeclined is what [Config.ReceiveFile] returns for a file that the user does not want.
var ErrDeclined = errors.New("the user declines the file")

// newMedia returns an endpoint that only ever connects, so that it works behind a NAT and through a relay.
func (l *link) newMedia() (*msrp.Endpoint, error) {
	cfg := msrp.Config{Host: "mcagent.invalid", Dial: l.dialMedia}
	if l.cfg.Transport == TLS {
		cfg.TLS = l.tls
	}
	return msrp.NewEndpoint(cfg)
}

// dialMedia reaches our own server as SIP does. Its SDP has only one of its names, and knows of no forwarded port.
func (l *link) dialMedia(ctx context.Context, network, address string) (net.Conn, error) {
	switch _, port, _ := net.SplitHostPort(address); {
	case !l.direct.Load():
	case l.cfg.Transport == UDP:
		address = net.JoinHostPort(l.tls.ServerName, port)
	default:
		address = l.cfg.Server
	}
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	return l.cfg.Dial(ctx, network, address)
}

// place makes a call.
func (l *link) place(ctx context.Context, service onwire.Service, body onwire.Body, terms msrp.Media,
	changed func(*onwire.Info) error, handler msrp.Handler) (*onwire.Call, onwire.Body, error) {
	session, err := l.media.Offer(terms, handler)
	if err != nil {
		return nil, body, fmt.Errorf("%w: %w", ErrOffline, err)
	}
	r := l.request(sip.INVITE, service)
	onwire.Require(r, service)
	call := &onwire.Call{Media: session, Contact: l.contact(), Do: l.do, Changed: changed}
	answer, err := call.Place(ctx, l.flow, r, body)
	return call, answer, refusalIn(err)
}

// answer takes a call. The media is yet to be connected.
func (l *link) answer(r *sip.Request, reply func(*sip.Response), offer, terms msrp.Media, changed func(*onwire.Info) error, handler msrp.Handler) (*onwire.Call, error) {
	session, err := l.media.Answer(offer, terms, handler)
	if err != nil {
		return nil, onwire.ErrNoMedia
	}
	call := &onwire.Call{Media: session, Contact: l.contact(), Do: l.do, Changed: changed}
	response, err := call.Accept(l.flow, r, onwire.Body{})
	if err == nil {
		reply(response)
	}
	return call, err
}

func refusalIn(err error) error {
	if fault, ok := errors.AsType[*onwire.Fault](err); ok {
		return refusalOf(fault)
	}
	return err
}

// inMedia returns a body as MSRP carries it: for another server, only the binary parts.
func (l *link) inMedia(body onwire.Body) onwire.Body {
	if l.extended {
		return body
	}
	return onwire.Body{Signalling: body.Signalling, Payload: body.Payload}
}

// postLarge sends a message that is over the signalling plane's limit.
func (d *draft) postLarge(ctx context.Context) error {
	call, _, err := d.place(ctx, onwire.SDS, onwire.Body{Info: d.body.Info, Recipients: d.body.Recipients}, onwire.MessageMedia(msrp.SendOnly), nil, nil)
	if err == nil {
		_, err = call.Finish(ctx, call.Send(ctx, d.inMedia(d.body)))
	}
	return d.react(refusalIn(err))
}

// SendFile sends size octets on the media plane, in the place of [Client.Upload] and
// [Client.Announce]. It returns the URL at which our server keeps them for
// those who do not take them at once. The content is opaque, as for an upload.
func (c *Client) SendFile(ctx context.Context, f *mcdata.FDSignalling, content io.Reader, size int64, o Options) (fileURL string, err error) {
	d, err := c.draftFile(f, o)
	if err != nil {
		return "", err
	}
	if o.Preconfigured != "" {
		d.body.Info.Type = onwire.AdhocFD
	}
	if d.body.Items = nil; !d.extended {
		d.body = d.body.Standard()
	}
	described := &msrp.File{Size: size}
	if offer := f.About.Extension.File; offer != nil && !d.protected {
		described.Name, described.Type = offer.Name, offer.Type
	}
	call, _, err := d.place(ctx, onwire.FD, d.body, onwire.FileMedia(msrp.SendOnly, described, 0), nil, nil)
	if err == nil {
		fileURL, err = call.Finish(ctx, call.SendFile(ctx, content, size))
	}
	return c.content.own(fileURL), d.react(refusalIn(err))
}

// invited returns an error only if it has not answered.
func (l *link) invited(ctx context.Context, r *sip.Request, body onwire.Body, age time.Duration, reply func(*sip.Response)) error {
	offer, err := onwire.OfferIn(r, body)
	if err == nil {
		err = l.noteAdhoc(ctx, body, age)
	}
	switch {
	case err != nil:
		return err
	case body.Info.Type.IsSession():
		return l.joinSession(ctx, r, body.Info, offer, reply)
	case body.Info.Type.IsFile():
		return l.receiveFile(ctx, r, body, age, offer, reply)
	}
	call, err := l.answer(r, reply, offer, onwire.MessageMedia(msrp.ReceiveOnly), nil, onwire.Messages(func(message onwire.Body) error {
		message.Info = cmp.Or(message.Info, body.Info)
		return faultOf(l.deliver(ctx, message, age))
	}))
	if err == nil {
		_ = call.Media.Connect(ctx, offer) // else it has ended, and lingers no longer
		call.Linger(ctx)
	}
	return err
}

func (l *link) receiveFile(ctx context.Context, r *sip.Request, body onwire.Body, age time.Duration, offer msrp.Media, reply func(*sip.Response)) error {
	arrivals, err := l.open(body, true)
	if err != nil {
		return err
	} else if l.cfg.ReceiveFile == nil || len(arrivals) != 1 || offer.File == nil || offer.File.Size == 0 { // with no size, nothing would bound it
		return onwire.Deferred.Fault()
	}
	var call *onwire.Call
	inflow := onwire.NewInflow(offer.File.Size)
	arrivals[0].Age = age
	err = l.cfg.ReceiveFile(ctx, arrivals[0], offer.File.Size, sync.OnceValues(func() (io.Reader, error) {
		taken, err := l.answer(r, reply, offer, onwire.FileMedia(msrp.ReceiveOnly, nil, offer.File.Size), nil, inflow.Handle)
		if err != nil {
			return nil, err
		}
		call = taken
		return inflow, inflow.Await(ctx, call, offer)
	}))
	switch inflow.Settle(err); {
	case call != nil:
		call.Linger(ctx)
		return nil
	case errors.Is(err, ErrDeclined):
		return onwire.Declined.Fault()
	}
	return onwire.Deferred.Fault()
}
