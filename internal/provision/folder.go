package provision

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"

	"mcagent/internal/config"
	"mcagent/internal/config/schema"
	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

// A Folder holds an authority and its bundles. Each method changes all the
// files that it must, or none, and keeps the settings that were edited by hand.
type Folder struct {
	Dir  string
	Rand io.Reader
}

// Provision enrols a roster, making the folder and its authority if there are
// none. Adjust changes the options, which start as they were last time.
func (f Folder) Provision(roster Roster, adjust func(*Options)) (*Report, error) {
	_, missing := os.Lstat(f.Dir)
	if err := os.MkdirAll(f.Dir, 0o700); err != nil {
		return nil, fmt.Errorf("%w: choose another folder", err)
	}
	report, err := f.change(f.newAuthority, func(a *Authority) (mcdata.ID, error) {
		options := a.ledger.Options
		adjust(&options)
		return "", a.enrol(roster, options)
	})
	if err != nil {
		if missing != nil {
			_ = os.Remove(f.Dir) // refused unless it is still empty
		}
		return nil, err
	}
	for _, heading := range roster.Ignored {
		report.warn(IgnoredColumn, fmt.Sprintf("The column %.40q was ignored.", heading))
	}
	return report, nil
}

// Revoke is [Authority.Revoke] for a user's ID, user part or name. It removes the user's bundle.
func (f Folder) Revoke(name string) (*Report, error) { return f.changeUser(name, (*Authority).Revoke) }

// Reinstate is [Authority.Reinstate] for a user's ID, user part or name.
func (f Folder) Reinstate(name string) (*Report, error) {
	return f.changeUser(name, (*Authority).Reinstate)
}

// Finish is [Authority.Finish].
func (f Folder) Finish() (*Report, error) {
	return f.change(f.noAuthority, func(a *Authority) (mcdata.ID, error) { return "", a.Finish() })
}

func (f Folder) changeUser(name string, act func(*Authority, mcdata.ID) error) (*Report, error) {
	return f.change(f.noAuthority, func(a *Authority) (mcdata.ID, error) {
		id, err := resolve("user", name, a.ledger.userNames())
		if err != nil {
			return "", err
		}
		return id, act(a, id)
	})
}

func (f Folder) path(name string) string { return filepath.Join(f.Dir, name) }

func (f Folder) noAuthority() (*Authority, error) {
	return nil, fmt.Errorf("%s has no %s: name the folder that the fleet was provisioned into", f.Dir, authorityFile)
}

// newAuthority refuses to start a second fleet over the bundles of another.
func (f Folder) newAuthority() (*Authority, error) {
	entries, err := os.ReadDir(f.Dir)
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if path := f.path(entry.Name()); filepath.Ext(path) == ".toml" && isBundle(path) {
			return nil, fmt.Errorf("%s holds bundles, such as %s, but no %s: put that file back, or start a new fleet in an empty folder",
				f.Dir, entry.Name(), authorityFile)
		}
	}
	return NewAuthority(f.Rand)
}

func isBundle(path string) bool {
	data, _ := textfile.Read(path, config.MaxFileSize) // an unreadable file is reported if it is in the way
	doc, err := schema.Parse(path, data, config.MaxFileSize, config.Version)
	if err != nil {
		return bytes.Contains(data, []byte("kpak"))
	}
	_, ok := doc.Text("keys.kpak")
	return ok
}

// open locks the folder, and returns its authority and the file that holds it.
func (f Folder) open(absent func() (*Authority, error)) (j *journal, a *Authority, saved []byte, err error) {
	if j, err = openJournal(f.Dir); errors.Is(err, fs.ErrNotExist) {
		_, err = f.noAuthority()
	}
	if err != nil {
		return nil, nil, nil, err
	}
	if saved, err = textfile.Read(f.path(authorityFile), maxAuthoritySize); errors.Is(err, fs.ErrNotExist) {
		a, err = absent()
	} else if err == nil {
		a, err = parseAuthority(f.path(authorityFile), saved, f.Rand)
	}
	if err != nil {
		j.close()
		return nil, nil, nil, err
	}
	return j, a, saved, nil
}

// change applies act to the folder's authority, or to that which absent
// returns if it has none. Act returns the user that it concerned, if any.
func (f Folder) change(absent func() (*Authority, error), act func(*Authority) (mcdata.ID, error)) (*Report, error) {
	j, a, saved, err := f.open(absent)
	if err != nil {
		return nil, err
	}
	defer j.close()
	before := a.fleet()
	subject, err := act(a)
	if err != nil {
		return nil, err
	}
	now := a.fleet()
	report := f.newReport(a, now, subject)
	outlines := make([]*config.Bundle, len(now.users))
	for i, u := range now.users {
		var b *config.Bundle
		if b, report.Users[i].State, err = stageBundle(j, before, now, u); err != nil {
			return nil, err
		}
		outlines[i] = outline(b)
	}
	if u := now.ledger.user(subject); u != nil && u.Revoked {
		if err := j.stage(fileName(subject), nil); err != nil {
			return nil, err
		}
	}
	if state, err := stageServer(j, before, now, outlines); err != nil {
		return nil, err
	} else if state != "" {
		report.Server = &ServerReport{Host: now.ledger.Options.Server, Config: f.path(serverFile), State: state}
	}
	if data := a.marshal(); !bytes.Equal(data, saved) {
		if err := j.stage(authorityFile, data); err != nil {
			return nil, err
		}
	}
	if err := j.commit(); err != nil {
		return nil, err
	}
	if config.Exposed(report.Authority) {
		report.warn(ExposedAuthority, fmt.Sprintf("Others can read the fleet's secrets. Run: chmod 600 %s", report.Authority))
	}
	return report, nil
}

func stageBundle(j *journal, before, now *fleet, u *user) (*config.Bundle, BundleState, error) {
	name := fileName(u.ID)
	path := j.path(name)
	b, state := now.bundle(u), Created
	saved, err := textfile.Read(path, config.MaxFileSize)
	switch {
	case err == nil:
		if b, state, err = updated(path, saved, before, now, u); err != nil || state == Unchanged {
			return b, state, err
		}
	case !errors.Is(err, fs.ErrNotExist):
		return nil, "", err
	}
	data, err := b.Marshal()
	if err != nil {
		return nil, "", fmt.Errorf("%s would not be valid, so nothing was changed:\n%w", path, err)
	}
	return b, state, j.stage(name, data)
}

// updated returns what a saved bundle must become, and whether it can stay as it
// is, with the operator's comments.
func updated(path string, saved []byte, before, now *fleet, u *user) (*config.Bundle, BundleState, error) {
	edited, err := config.Parse(path, saved)
	if err != nil {
		return nil, "", fmt.Errorf("%w\nnothing was changed: correct %s, or delete it to have it written anew", err, path)
	}
	if edited.User.ID != u.ID || !bytes.Equal(edited.Keys.KPAK, now.kpak) {
		return nil, "", fmt.Errorf("%s is not the bundle that this authority issued to %s: move it out of the folder", path, u.ID)
	}
	for _, r := range edited.Keys.Revoked {
		covers := func(known config.Revocation) bool { return known.ID == r.ID && known.Generation >= r.Generation }
		if edited.PartnerOf(r.ID) == nil && !slices.ContainsFunc(now.revoked, covers) {
			return nil, "", fmt.Errorf("%s revokes %s, but %s does not, and may be an old copy: put the latest back, or revoke that user again",
				path, r.ID, authorityFile)
		}
	}
	fresh := now.bundle(u)
	was := fresh
	if earlier := before.ledger.user(u.ID); earlier != nil {
		was = before.bundle(earlier)
	}
	if merged := now.merge(edited, was, fresh); !reflect.DeepEqual(merged, edited) {
		return merged, Updated, nil
	}
	return edited, Unchanged, nil
}
