package provision

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/config/textfile"
	"mcagent/internal/server/setup"
	"mcagent/mcdata"
)

// stageServer returns no state for a fleet without a server.
func stageServer(j *journal, before, now *fleet, outlines []*config.Bundle) (BundleState, error) {
	c, state, path := now.server(), Created, j.path(serverFile)
	if c == nil {
		return "", nil
	}
	saved, err := textfile.Read(path, config.MaxFileSize)
	switch {
	case err == nil:
		edited, err := setup.Parse(path, saved)
		if err != nil {
			return "", fmt.Errorf("%w\nnothing was changed: correct %s, or delete it to have it written anew", err, path)
		}
		c, state = now.mergeServer(edited, before.server(), c), Updated
		if c.Describe(outlines); sameServer(c, edited) {
			return Unchanged, nil
		}
	case errors.Is(err, fs.ErrNotExist):
		c.Describe(outlines)
	default:
		return "", err
	}
	data, err := c.Marshal()
	if err != nil {
		return "", fmt.Errorf("%s would not be valid, so nothing was changed:\n%w", path, err)
	}
	return state, j.stage(serverFile, data)
}

// sameServer compares them as they are written, where an empty list is no list.
func sameServer(a, b *setup.Config) bool {
	x, errX := a.Marshal()
	y, errY := b.Marshal()
	return errX == nil && errY == nil && bytes.Equal(x, y)
}

// mergeServer is [fleet.merge] for server.toml. Tokens are always the authority's.
func (f *fleet) mergeServer(edited, before, now *setup.Config) *setup.Config {
	c := *edited
	if before == nil {
		before = edited
	} else {
		c.Partners = mergePartners(edited.Partners, before.Partners, now.Partners)
	}
	follow(&c.Listen, before.Listen, now.Listen)
	follow(&c.SIP.TLS, before.SIP.TLS, now.SIP.TLS)
	follow(&c.TLS, before.TLS, now.TLS)
	kept, was := accountsByID(edited), accountsByID(before)
	c.Users = slices.Clone(now.Users)
	for i, fresh := range now.Users {
		if u, ok := kept[fresh.ID]; ok {
			if u.TokenHash = fresh.TokenHash; slices.Equal(u.MayRead, was[fresh.ID].MayRead) {
				u.MayRead = fresh.MayRead
			}
			c.Users[i] = u
		}
	}
	for _, u := range edited.Users {
		if !f.issued[u.ID] {
			c.Users = append(c.Users, u)
		}
	}
	c.Aliases = mergeAliases(edited.Aliases, before.Aliases, now.Aliases)
	return &c
}

// mergePartners keeps the operator's own partners, and their policy for the authority's.
func mergePartners(edited, before, now []setup.Partner) []setup.Partner {
	merged := slices.Clone(now)
	for _, p := range edited {
		same := func(other setup.Partner) bool { return strings.EqualFold(other.Domain, p.Domain) }
		i, j := slices.IndexFunc(now, same), slices.IndexFunc(before, same)
		if i < 0 {
			if j < 0 {
				merged = append(merged, p)
			}
			continue
		}
		fresh, was := now[i], p
		if j >= 0 {
			was = before[j]
		}
		follow(&p.Address, was.Address, fresh.Address)
		follow(&p.ContentURL, was.ContentURL, fresh.ContentURL)
		follow(&p.TrustAnchor, was.TrustAnchor, fresh.TrustAnchor)
		p.KMS, p.Preconfigured, p.Shares = fresh.KMS, fresh.Preconfigured, fresh.Shares
		merged[i] = p
	}
	return merged
}

// mergeAliases keeps the operator's own aliases, and their word on which are shared.
func mergeAliases(edited, before, now []setup.Alias) []setup.Alias {
	merged := slices.Clone(now)
	for _, a := range edited {
		same := func(other setup.Alias) bool { return other.ID == a.ID }
		if i := slices.IndexFunc(now, same); i >= 0 {
			merged[i].Shared = a.Shared
		} else if !slices.ContainsFunc(before, same) {
			merged = append(merged, a)
		}
	}
	return merged
}

func accountsByID(c *setup.Config) map[mcdata.ID]setup.User {
	index := make(map[mcdata.ID]setup.User, len(c.Users))
	for _, u := range c.Users {
		index[u.ID] = u
	}
	return index
}
