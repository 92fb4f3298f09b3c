package provision

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mcagent/internal/config"
	"mcagent/internal/config/textfile"
	"mcagent/mcdata"
)

const (
	maxRosterSize = 8 << 20
	maxTitleLines = 100
	delimiters    = ",;\t|"
)

// headings maps each accepted heading to its column.
var headings = map[string]string{
	"id": "id", "mcdata_id": "id", "name": "name", "groups": "groups", "group": "groups",
	"role": "role", "aliases": "aliases", "cancel_any_alert": "cancel_any_alert",
}

// ReadRoster reads the roster at path.
func ReadRoster(path string) (Roster, error) {
	data, err := textfile.Read(path, maxRosterSize)
	if err != nil {
		return Roster{}, fmt.Errorf("%w: name a CSV file with the columns id, name, groups and role", err)
	}
	return ParseRoster(path, data)
}

// ParseRoster reads a table as a spreadsheet saves it. Its errors call the file
// name. Enrolling it checks the members against each other.
func ParseRoster(name string, data []byte) (Roster, error) {
	fail := func(line int, err error) (Roster, error) {
		return Roster{}, textfile.Mistake(textfile.Problem{File: name, Line: line, Message: err.Error()})
	}
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")) {
		return fail(0, errors.New(`this is a workbook: save its sheet as "CSV UTF-8"`))
	}
	text, err := textfile.Decode(name, data, maxRosterSize)
	if err != nil {
		return Roster{}, err
	}
	t := &table{rest: string(text), line: 1}
	header, line := findHeader(t)
	if header == nil {
		return fail(1, errors.New(`no row has the heading "id": start the table with the row id,name,groups,role`))
	}
	r := Roster{file: name}
	columns, err := r.readHeader(header)
	if err != nil {
		return fail(line, err)
	}
	for t.rest != "" && len(r.Members) <= config.MaxUsers {
		if strings.HasPrefix(strings.TrimLeft(t.rest, ` "`), "#") && columns["id"] == 0 || strings.HasPrefix(t.rest, "# ") {
			t.skipLine()
			continue
		}
		line := t.line
		cells, err := t.row()
		if err != nil {
			return fail(line, err)
		}
		for len(cells) > 0 && cells[len(cells)-1] == "" {
			cells = cells[:len(cells)-1]
		}
		switch {
		case len(cells) == 0 || slices.Equal(cells, header[:min(len(cells), len(header))]):
		case len(cells) > len(header):
			r.problems.Add(textfile.Problem{File: name, Line: line, Message: fmt.Sprintf(
				`%.40q is beyond the last heading: put "quotes" around a cell that holds %q`, cells[len(cells)-1], t.delimiter)})
		default:
			r.readRow(line, columns, cells)
		}
	}
	if r.problems.Err() != nil {
		r.checkUsers(&ledger{})
		return Roster{}, r.problems.Err()
	}
	return r, nil
}

// findHeader leaves t after the first row that has an id column, and with the
// delimiter that finds the most columns in it.
func findHeader(t *table) (header []string, line int) {
	candidates := delimiters
	for ; t.rest != "" && t.line <= maxTitleLines; t.skipLine() {
		first, _, _ := strings.Cut(t.rest, "\n")
		if declared, ok := strings.CutPrefix(strings.ToLower(strings.TrimPrefix(first, `"`)), "sep="); ok && declared != "" {
			candidates = declared[:1]
			continue
		}
		best, most := *t, 0
		for _, delimiter := range []byte(candidates) {
			trial := table{rest: t.rest, delimiter: delimiter, line: t.line}
			cells, _ := trial.row() // a title need not be a valid row
			found := map[string]bool{}
			for _, cell := range cells {
				found[headings[heading(cell)]] = true
			}
			if found["id"] && len(found) > most {
				header, best, most = cells, trial, len(found)
			}
		}
		if header != nil {
			line, *t = t.line, best
			return header, line
		}
	}
	return nil, 0
}

func heading(cell string) string {
	separator := func(c rune) bool { return strings.ContainsRune(" -_#*:", c) }
	return strings.Join(strings.FieldsFunc(strings.ToLower(cell), separator), "_")
}

// readHeader returns the position of each column.
func (r *Roster) readHeader(header []string) (map[string]int, error) {
	columns := map[string]int{}
	for i, cell := range header {
		column := headings[heading(cell)]
		switch _, twice := columns[column]; {
		case twice:
			return nil, fmt.Errorf("two columns are headed %q: rename or remove one", column)
		case column != "":
			columns[column] = i
		case cell != "":
			r.Ignored = append(r.Ignored, cell)
		}
	}
	// Ignoring a misspelt heading would provision a fleet with no groups.
	for _, cell := range r.Ignored {
		meant := headings[textfile.Nearest(heading(cell), slices.Sorted(maps.Keys(headings)))]
		if _, present := columns[meant]; meant != "" && !present {
			return nil, fmt.Errorf("the heading %q is not known: did you mean %s? If not, rename the column", cell, meant)
		}
	}
	return columns, nil
}

func (r *Roster) readRow(line int, columns map[string]int, cells []string) {
	cell := func(column string) string {
		if i, ok := columns[column]; ok && i < len(cells) {
			return cells[i]
		}
		return ""
	}
	row := len(r.Members)
	r.lines = append(r.lines, line)
	m := Member{ID: sipURI(cell("id")), Name: cell("name"), Role: mcdata.Handset}
	if role := cell("role"); role != "" {
		r.report(row, "role", m.Role.UnmarshalText([]byte(role)))
	}
	var err error
	// A bare group takes the ID's domain, so a bad ID would make each group a mistake too.
	if checkURI(m.ID) == nil {
		m.Groups, err = parseGroups(cell("groups"), m.ID.Domain())
		r.report(row, "groups", err)
		m.Aliases, err = parseGroups(cell("aliases"), m.ID.Domain())
		r.report(row, "aliases", err)
	}
	m.CancelAnyAlert, err = parseYesNo(cell("cancel_any_alert"), m.Role == mcdata.Dispatcher)
	r.report(row, "cancel_any_alert", err)
	r.Members = append(r.Members, m)
}

// sipURI supplies a missing scheme, and folds the case of all but the user
// part, which alone is significant (RFC 3261 19.1.4).
func sipURI(cell string) mcdata.ID {
	user, domain, ok := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(cell, "<"), ">"), "@")
	if !ok {
		return mcdata.ID(cell)
	}
	scheme, rest, ok := strings.Cut(user, ":")
	// Spreadsheets turn what looks like an e-mail address into a link.
	if scheme = strings.ToLower(scheme); !ok || scheme == "mailto" {
		scheme = "sip"
	}
	if ok {
		user = rest
	}
	return mcdata.ID(scheme + ":" + user + "@" + strings.ToLower(domain))
}

func parseGroups(cell, domain string) ([]mcdata.ID, error) {
	var groups []mcdata.ID
	for part := range strings.FieldsFuncSeq(cell, func(c rune) bool { return c == ',' || c == ';' }) {
		words := strings.Fields(part)
		for i, word := range words {
			if i > 0 && strings.Trim(word, "0123456789") == "" {
				return nil, fmt.Errorf("%.40q would be two groups: write %.40q for one, or put a comma between two",
					words[i-1]+" "+word, words[i-1]+word)
			}
			if !strings.Contains(word, "@") {
				word = strings.ToLower(word) + "@" + domain
			}
			groups = append(groups, sipURI(word))
		}
	}
	return groups, nil
}

func parseYesNo(cell string, empty bool) (bool, error) {
	switch strings.ToLower(cell) {
	case "":
		return empty, nil
	case "yes", "y", "true", "1", "x":
		return true, nil
	case "no", "n", "false", "0":
		return false, nil
	}
	return false, fmt.Errorf("%.40q is not known: write yes or no, or leave the cell empty", cell)
}
