package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"mcagent/internal/config/schema"
	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

const heading = `An mcagent bundle: one device's identity, fleet, keys and settings. Keep it secret.
After an edit, run "mcagent config check" on it. A key that is left out takes its default.`

// Load reads and checks the bundle at path. Mistakes in it are a *[textfile.Problems].
func Load(path string) (*Bundle, error) { return LoadVerified(path, nil) }

// LoadVerified is [Load], and then has verify judge the keys of a bundle that
// is otherwise sound, reporting its error at their line.
func LoadVerified(path string, verify func(*Bundle) error) (*Bundle, error) {
	data, err := textfile.Read(path, MaxFileSize)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%w: name a bundle that `mcagent provision` wrote", err)
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("%w: a bundle is private, so run this as its owner or as root", err)
	case err != nil:
		return nil, fmt.Errorf("reading the bundle: %w", err)
	}
	return parse(path, data, verify)
}

// Parse reads and checks a bundle. Its errors call the file name.
func Parse(name string, data []byte) (*Bundle, error) { return parse(name, data, nil) }

func parse(name string, data []byte, verify func(*Bundle) error) (*Bundle, error) {
	doc, err := schema.Parse(name, data, MaxFileSize, Version)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return nil, textfile.Mistake(textfile.Problem{File: name, Message: "the file is empty: copy the bundle that `mcagent provision` wrote"})
	}
	if _, ok := doc.Text("ksak"); ok {
		return nil, textfile.Mistake(textfile.Problem{File: name,
			Message: "this file holds the authority's secrets, and belongs on no device: use the user's own bundle"})
	}
	// Defaults depend on the role. Decoding reports one that is not valid.
	role := mcdata.Handset
	text, _ := doc.Text("user.role")
	_ = role.UnmarshalText([]byte(strings.TrimSpace(text)))
	b := Default(role)
	schema.Decode(doc, b)
	b.fillNames()
	b.check(doc)
	if verify != nil && doc.Err() == nil {
		doc.Report("keys", verify(b))
	}
	if err := doc.Err(); err != nil {
		return nil, err
	}
	return b, nil
}

func (b *Bundle) fillNames() {
	b.User.Name = cmp.Or(b.User.Name, b.User.ID.User())
	for i, g := range b.Groups {
		b.Groups[i].Name = cmp.Or(g.Name, g.ID.User())
	}
	for i, c := range b.Contacts {
		b.Contacts[i].Name = cmp.Or(c.Name, c.ID.User())
	}
}

// Marshal returns the bundle as commented TOML. It refuses one that could not be loaded.
func (b *Bundle) Marshal() ([]byte, error) {
	if err := b.Check(); err != nil {
		return nil, err
	}
	data := schema.Encode(heading, b)
	if len(data) > MaxFileSize {
		return nil, fmt.Errorf("the bundle of %s would be over the limit of %s: give the user fewer groups", b.User.ID, Size(MaxFileSize))
	}
	return data, nil
}

// Write replaces the file at path with the bundle, atomically and durably, with mode 0600.
func (b *Bundle) Write(path string) error { return b.write(path, textfile.Write) }

// WriteNew is [Bundle.Write], but fails with [fs.ErrExist] if the path is taken.
func (b *Bundle) WriteNew(path string) error { return b.write(path, textfile.WriteNew) }

func (b *Bundle) write(path string, put func(string, []byte) error) error {
	data, err := b.Marshal()
	if err == nil {
		err = put(path, data)
	}
	if err != nil {
		return fmt.Errorf("writing %s: %w", path, err)
	}
	return nil
}
