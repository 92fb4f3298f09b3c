package operator

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mcagent/internal/config/textfile"
)

const (
	maxFiles     = 2048
	maxTotalSize = 32 << 20
)

// A Kind is a type of document.
type Kind string

// The kinds.
const (
	UserProfile          Kind = "user-profile"          // TS 24.484 10.3
	ServiceConfiguration Kind = "service-configuration" // TS 24.484 10.4
	GroupDocument        Kind = "group"                 // TS 24.481 7.2
	Skipped              Kind = "skipped"               // a folder's file that is none of them
)

// A Source is a file that was read.
type Source struct {
	File string `json:"file"`
	Kind Kind   `json:"kind"`
}

var errOtherDocument = errors.New("it is not an MCData user profile, an MCData service configuration or a group document")

// Documents are one user's documents. They serve for one [Documents.Import].
type Documents struct {
	sources          []Source
	contents         [][]byte
	size             int
	roots            []*element
	profile, service *element
	groups           []*element // each list-service, in order of ID
}

// Read reads files, and the .xml files of folders. In a folder, and only
// there, a document of another kind is skipped.
func Read(paths ...string) (*Documents, error) {
	d := new(Documents)
	for _, path := range paths {
		read := d.readFile
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			read = d.readFolder
		}
		if err := read(path); err != nil {
			return nil, err
		}
	}
	return d, nil
}

func (d *Documents) readFolder(folder string) error {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return err
	}
	found := false
	for _, entry := range entries {
		path := filepath.Join(folder, entry.Name())
		if strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() || !strings.EqualFold(filepath.Ext(path), ".xml") {
			d.sources = append(d.sources, Source{path, Skipped})
		} else if err := d.readFile(path); errors.Is(err, errOtherDocument) {
			d.sources = append(d.sources, Source{path, Skipped})
		} else if err != nil {
			return err
		} else {
			found = true
		}
	}
	if !found {
		return fmt.Errorf("%s: no .xml file in this folder is a user profile, a service configuration or a group: name the files themselves", folder)
	}
	return nil
}

func (d *Documents) readFile(path string) error {
	data, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return fmt.Errorf("%w: name the operator's XML documents, or their folder", err)
	}
	return d.add(path, data)
}

// add tells a document's kind by its root. A copy of an earlier one adds nothing.
func (d *Documents) add(file string, data []byte) error {
	if slices.ContainsFunc(d.contents, func(earlier []byte) bool { return bytes.Equal(earlier, data) }) {
		return nil
	}
	if d.size += len(data); d.size > maxTotalSize || len(d.roots) == maxFiles {
		return fmt.Errorf("%s: the documents are over %d files or %d MiB in all: give only this user's", file, maxFiles, maxTotalSize>>20)
	}
	root, err := parse(file, data)
	if err != nil {
		return err
	}
	var kind Kind
	switch {
	case root.space == profileSpace && root.name == "mcdata-user-profile":
		if kind = UserProfile; d.profile != nil {
			return mistake(root, "this is a profile of %.80q, and %s is one of %.80q: a bundle has one, so import each alone",
				owner(root), d.profile.file, owner(d.profile))
		}
		d.profile = root
	case root.space == serviceSpace && root.name == "service-configuration-info":
		if kind = ServiceConfiguration; d.service != nil {
			return mistake(root, "%s is a service configuration too: give one", d.service.file)
		}
		d.service = root
	case root.space == groupSpace && root.name == "group":
		kind, err = GroupDocument, d.addGroups(root)
	case root.space == "http://www.w3.org/2001/XMLSchema":
		err = fmt.Errorf("%s:%d: this is a schema (XSD), so %w: give the documents that it describes", file, root.line, errOtherDocument)
	default:
		err = fmt.Errorf("%s:%d: the root is %.60q in the namespace %.80q, so %w: leave it out",
			file, root.line, strings.TrimPrefix(root.name, "{"+root.space+"}"), root.space, errOtherDocument)
	}
	if err != nil {
		return err
	}
	root.use()
	d.sources, d.contents, d.roots = append(d.sources, Source{file, kind}), append(d.contents, data), append(d.roots, root)
	return nil
}

func (d *Documents) addGroups(root *element) error {
	groups := root.all("list-service")
	if len(groups) == 0 {
		return mistake(root, "it has no list-service, and so no group: export the document again")
	}
	for _, g := range groups {
		uri := g.attributes["uri"]
		i, twice := slices.BinarySearchFunc(d.groups, uri, func(e *element, uri string) int { return cmp.Compare(e.attributes["uri"], uri) })
		if twice {
			return mistake(g, "%.80q is also described at %s:%d: give one document for each group", uri, d.groups[i].file, d.groups[i].line)
		}
		if len(d.groups) == maxFiles {
			return mistake(g, "the documents describe over %d groups: give only this user's", maxFiles)
		}
		d.groups = slices.Insert(d.groups, i, g)
	}
	return nil
}

// owner returns the ID of a profile's user, as it is written.
func owner(profile *element) string {
	if e := profile.first("Common/MCDataUserID/uri-entry"); e != nil {
		return e.text
	}
	return profile.attributes["XUI-URI"]
}

func problem(at *element, format string, args ...any) textfile.Problem {
	return textfile.Problem{File: at.file, Line: at.line, Key: at.name, Message: fmt.Sprintf(format, args...)}
}

func mistake(at *element, format string, args ...any) error {
	return textfile.Mistake(problem(at, format, args...))
}
