package provision

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"mcagent/internal/config/schema"
	"mcagent/internal/keys/eccsi"
	"mcagent/internal/keys/sakke"
	"mcagent/mcdata"
)

const (
	authorityFile    = "authority.toml"
	ledgerVersion    = 1
	maxAuthoritySize = 64 << 20

	authorityHeading = `The secrets of an mcagent fleet. Whoever has this file can read and forge every message.
No device needs it. Keep it offline with a backup, and do not edit it.`
)

func (a *Authority) marshal() []byte { return schema.Encode(authorityHeading, &a.ledger) }

func parseAuthority(name string, data []byte, rand io.Reader) (*Authority, error) {
	doc, err := schema.Parse(name, data, maxAuthoritySize, ledgerVersion)
	if err != nil {
		return nil, err
	}
	a := &Authority{rand: rand}
	schema.Decode(doc, &a.ledger)
	schema.Check(doc, &a.ledger)
	a.signing, err = eccsi.NewAuthority(a.ledger.KSAK)
	doc.Report("ksak", err)
	a.receiving, err = sakke.NewAuthority(a.ledger.Z)
	doc.Report("z", err)
	a.ledger.check(doc)
	if err := doc.Err(); err != nil {
		return nil, fmt.Errorf("%w\nthe authority's file is damaged: restore it from a backup", err)
	}
	return a, nil
}

// check finds what would make a bundle land outside its folder, or lack a group's or a partnership's keys.
func (l *ledger) check(doc *schema.Document) {
	groups, users := map[mcdata.ID]bool{}, map[mcdata.ID]bool{}
	for _, g := range l.Groups {
		groups[g.ID] = true
	}
	for i, p := range l.Partners {
		if p.Ours != nil && (len(p.Half) == 0 || l.Certificates == nil) {
			doc.Report(schema.Path("partner").Entry(i), errors.New("it has an offer, but not the secrets that go with one"))
		}
	}
	for i, u := range l.Users {
		p := schema.Path("user").Entry(i)
		doc.Report(p.Key("id"), checkUserID(u.ID))
		if users[u.ID] {
			doc.Report(p.Key("id"), fmt.Errorf("%q is listed twice", u.ID))
		}
		users[u.ID] = true
		for _, id := range slices.Concat(u.Groups, u.Held) {
			if !groups[id] {
				doc.Report(p.Key("groups"), fmt.Errorf("%.80q has no keys in this file", id))
			}
		}
	}
}
