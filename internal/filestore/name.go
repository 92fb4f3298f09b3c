package filestore

import (
	"path"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxName leaves room under the usual limit of 255 for a suffix such as " (2)".
	maxName      = 240
	maxExtension = 16
	unnamed      = "file"
)

// SafeName returns a form of name that is one visible path element, harmless
// on a terminal and not mistaken for a flag. It keeps the extension.
func SafeName(name string) string {
	name = name[strings.LastIndexAny(name, `/\`)+1:]
	name = strings.Map(func(r rune) rune {
		if r == utf8.RuneError || !unicode.IsGraphic(r) {
			return '_'
		}
		return r
	}, name)
	name = strings.TrimLeftFunc(name, func(r rune) bool { return r == '.' || r == '-' || unicode.IsSpace(r) })
	if len(name) > maxName {
		extension := path.Ext(name)
		if len(extension) > maxExtension {
			extension = ""
		}
		name = strings.ToValidUTF8(name[:maxName-len(extension)], "") + extension
	}
	if name = strings.TrimRightFunc(name, unicode.IsSpace); name == "" {
		return unnamed
	}
	return name
}
