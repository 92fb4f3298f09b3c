package console

const (
	gutter = 2
	// narrowest is the least room in which wrapping a last column beats the terminal's own.
	narrowest = 20
)

// A Table is rows in aligned columns. A column that is empty in every row is
// left out. On a terminal the last column wraps within itself.
type Table struct {
	header []string
	rows   [][]Span
}

// NewTable returns a table with the given headings, or none.
func NewTable(header ...string) *Table { return &Table{header: header} }

// Row adds a row. It may have fewer cells than others.
func (t *Table) Row(cells ...Span) { t.rows = append(t.rows, cells) }

// Field adds a row of a label and a value, unless the value is empty.
func (t *Table) Field(label string, value Span) {
	if value.Text != "" {
		t.Row(Faint.Of(label), value)
	}
}

// widths returns the width of each column: 0 for one that is left out.
func (t *Table) widths() []int {
	var widths []int
	for _, row := range t.rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], Width(Escape(cell.Text)))
		}
	}
	for i := range min(len(widths), len(t.header)) {
		if widths[i] > 0 {
			widths[i] = max(widths[i], Width(t.header[i]))
		}
	}
	for len(widths) > 0 && widths[len(widths)-1] == 0 {
		widths = widths[:len(widths)-1]
	}
	return widths
}

// Table prints t. A table with no rows prints nothing.
func (p *Printer) Table(t *Table) {
	widths := t.widths()
	if len(t.header) > 0 && len(t.rows) > 0 {
		header := make([]Span, len(t.header))
		for i, heading := range t.header {
			header[i] = Faint.Of(heading)
		}
		p.row(header, widths)
	}
	for _, row := range t.rows {
		p.row(row, widths)
	}
}

func (p *Printer) row(cells []Span, widths []int) {
	cursor, start := 0, 0
	for i, cell := range cells[:min(len(cells), len(widths))] {
		if widths[i] == 0 {
			continue
		}
		if cell.Text != "" {
			p.pad(start - cursor)
			if room := p.columns - start; i == len(widths)-1 && room >= narrowest {
				p.wrapped(cell, start, room)
			} else {
				p.span(cell)
			}
			cursor = start + Width(Escape(cell.Text))
		}
		start += widths[i] + gutter
	}
	p.write("\n")
}

func (p *Printer) wrapped(cell Span, indent, room int) {
	for i, line := range Wrap(cell.Text, room) {
		if i > 0 {
			p.write("\n")
			p.pad(indent)
		}
		p.span(cell.Style.Of(line))
	}
}
