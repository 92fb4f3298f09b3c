package provision

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

// Offer is [Authority.Offer] for the names of users and groups. It writes the offer to path.
func (f Folder) Offer(domain string, names []string, path string) (*Report, error) {
	var offer *Offer
	report, err := f.change(f.noAuthority, func(a *Authority) (_ mcdata.ID, err error) {
		share, among := make([]mcdata.ID, len(names)), slices.Concat(a.ledger.userNames(), a.ledger.groupNames())
		for i, name := range names {
			if share[i], err = resolve("user or group", name, among); err != nil {
				return "", err
			}
		}
		if offer, err = a.Offer(domain, share); err != nil {
			return "", err
		}
		return "", offer.checkDestination(path)
	})
	if err != nil {
		return nil, err
	}
	// The half is on disk before it can leave. The change may have put a file at path.
	if err = offer.checkDestination(path); err == nil {
		err = textfile.Write(path, offer.Marshal())
	}
	if err != nil {
		return nil, fmt.Errorf("%w\nthe offer is recorded in %s, but not written: put that right, and run the command again", err, f.Dir)
	}
	return report, nil
}

// checkDestination lets an offer replace nothing but an earlier one to the same partner.
func (o *Offer) checkDestination(path string) error {
	if err := unix.Access(filepath.Dir(path), unix.W_OK); err != nil {
		return fmt.Errorf("%s cannot be written (%w): name a file in a folder that you can write to", path, err)
	}
	switch info, err := os.Lstat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("%w: name another file", err)
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not an ordinary file: name one to write the offer to", path)
	case info.Size() == 0:
		return nil
	}
	if earlier, err := ReadOffer(path); err != nil || earlier.From != o.From || earlier.To != o.To {
		return fmt.Errorf("%s exists, and is not an earlier offer to %s: name another file", path, o.To)
	}
	return nil
}

// Accept is [Authority.Accept].
func (f Folder) Accept(o *Offer) (*Report, error) {
	return f.change(f.noAuthority, func(a *Authority) (mcdata.ID, error) { return "", a.Accept(o) })
}

// RemovePartner is [Authority.RemovePartner].
func (f Folder) RemovePartner(domain string) (*Report, error) {
	return f.change(f.noAuthority, func(a *Authority) (mcdata.ID, error) { return "", a.RemovePartner(domain) })
}

// Partners describes the fleet's partnerships.
func (f Folder) Partners() ([]PartnerReport, error) {
	j, a, _, err := f.open(f.noAuthority)
	if err != nil {
		return nil, err
	}
	defer j.close()
	return a.partnerReports(), nil
}
