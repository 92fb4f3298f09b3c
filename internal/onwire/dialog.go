package onwire

import (
	"slices"

	"github.com/emiago/sipgo/sip"
)

// A dialog is what addresses a request within a call (RFC 3261 12).
type dialog struct {
	id     sip.CallIDHeader
	local  sip.FromHeader
	remote sip.ToHeader
	target sip.Uri
	routes []string
}

func values(headers []sip.Header) (all []string) {
	for _, h := range headers {
		all = append(all, h.Value())
	}
	return all
}

func routesIn(response *sip.Response) []string {
	routes := values(response.GetHeaders("Record-Route"))
	slices.Reverse(routes)
	return routes
}

// dialogOf returns the dialog as the sender of an INVITE has it after the response.
func dialogOf(invite *sip.Request, response *sip.Response) dialog {
	d := dialog{*invite.CallID(), *invite.From(), *invite.To(), invite.Recipient, values(invite.GetHeaders("Route"))}
	if to := response.To(); to != nil {
		d.remote = *to
	}
	if response.IsSuccess() && !invite.To().Params.Has("tag") {
		d.routes = routesIn(response)
	}
	if contact := response.Contact(); contact != nil && response.IsSuccess() {
		d.target = contact.Address
	}
	return d
}

// answeredDialog returns it as the other end has it.
func answeredDialog(invite *sip.Request, response *sip.Response) dialog {
	return dialog{*invite.CallID(), response.To().AsFrom(), invite.From().AsTo(), invite.Contact().Address, values(invite.GetHeaders("Record-Route"))}
}

func (d *dialog) request(method sip.RequestMethod, sequence uint32) *sip.Request {
	r := NewRequest(method, d.target, d.local.Address, d.remote.Address)
	r.From().Params, r.To().Params = d.local.Params.Clone(), d.remote.Params.Clone()
	*r.CallID(), r.CSeq().SeqNo = d.id, sequence
	for _, route := range d.routes {
		Add(r, "Route", route)
	}
	return r
}

func (d *dialog) holds(r *sip.Request) bool {
	return r.To().Params.GetOr("tag", "") == d.local.Params.GetOr("tag", "") && r.From().Params.GetOr("tag", "") == d.remote.Params.GetOr("tag", "")
}
