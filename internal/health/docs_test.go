package health

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"
)

// declarations are the ways in which the source names a warning code or a drop reason.
var declarations = []struct {
	folder, prefix string
	pattern        *regexp.Regexp
}{
	{"internal/health", "", regexp.MustCompile(`\bCode += (".*?")`)},
	{"sync", "", regexp.MustCompile(`\bCode += (".*?")`)},
	{"", "", regexp.MustCompile(`(?:health\.Reason\(|health\.Code\(|health\.Drop\([\w.]+, |\.Drops\[|agent\.Warn\()(".*?")[\]),]`)},
	{"internal/core", "", regexp.MustCompile(`(?s)var dropReasons = (.*?)\n}\n`)},
	{"", "file-", regexp.MustCompile(`\bDrop += (".*?")`)},
	{"prose", "link-", regexp.MustCompile(`var dropNames = (.*)`)},
}

func TestEveryCodeAndReasonIsDocumented(t *testing.T) {
	root := os.DirFS("../..")
	page, err := fs.ReadFile(root, "docs/troubleshooting.md")
	if err != nil {
		t.Fatal(err)
	}
	_, tables, _ := strings.Cut(string(page), "\n## Warnings\n")
	declared := map[string]bool{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(.*?)` \\|").FindAllStringSubmatch(tables, -1) {
		declared[row[1]] = false
	}
	literal := regexp.MustCompile(`"([a-z-]+)"`)
	err = fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := fs.ReadFile(root, path)
		for _, d := range declarations {
			if !strings.HasPrefix(path, d.folder) {
				continue
			}
			for _, match := range d.pattern.FindAllSubmatch(source, -1) {
				for _, quoted := range literal.FindAllSubmatch(match[1], -1) {
					name := d.prefix + string(quoted[1])
					if _, documented := declared[name]; !documented {
						t.Errorf("%s has %q: add a row for it to docs/troubleshooting.md", path, name)
					}
					declared[name] = true
				}
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	for name, found := range declared {
		if !found {
			t.Errorf("docs/troubleshooting.md has %q, which the source does not declare", name)
		}
	}
}
