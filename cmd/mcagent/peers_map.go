package main

import (
	"fmt"
	"slices"

	"mcagent/internal/console"
	"mcagent/internal/core"
	"mcagent/mcdata"
)

// gridNodes is how many devices a grid of 80 columns has room for.
const gridNodes = 14

// printMap draws the way to each device as a tree, and for a small crew every link as a grid.
func printMap(p *console.Printer, t core.Topology) {
	if len(t.Nodes) < 2 {
		p.Say(nobodyHeard)
		return
	}
	printTree(p, t)
	if len(t.Nodes) <= gridNodes {
		p.Line()
		printGrid(p, t)
	}
	names := directory{}
	for _, node := range t.Nodes {
		names[node.ID] = node.Name
	}
	for i, link := range t.OneWay {
		if i == 0 {
			p.Line()
		}
		p.Line(console.Caution.Of(fmt.Sprintf("One way: %s hears %s, but is not heard there.", names.name(link.To), names.name(link.From))))
	}
}

func printTree(p *console.Printer, t core.Topology) {
	self := t.Nodes[0]
	var near []core.Node
	beyond := map[mcdata.ID][]core.Node{} // by the neighbour that hears each best
	for _, node := range t.Nodes[1:] {
		if node.Hops == 1 {
			near = append(near, node)
			continue
		}
		var best *core.Node
		for i, relay := range near {
			if share, hears := relay.Hears[node.ID]; hears && (best == nil || share > best.Hears[node.ID]) {
				best = &near[i]
			}
		}
		if best != nil {
			beyond[best.ID] = append(beyond[best.ID], node)
		}
	}
	p.Line(console.Strong.Of(self.Name), console.Faint.Of(" (this device)"))
	for i, node := range near {
		fork, stem := branch(i, len(near))
		oneWay := slices.Contains(t.OneWay, core.OneWay{From: node.ID, To: self.ID})
		p.Line(console.Plain(fork+node.Name), console.Caution.Of(when(oneWay, " (one way)")))
		for j, far := range beyond[node.ID] {
			fork, _ := branch(j, len(beyond[node.ID]))
			p.Say(stem + fork + far.Name)
		}
	}
}

func branch(i, of int) (fork, stem string) {
	if i == of-1 {
		return "└─ ", "   "
	}
	return "├─ ", "│  "
}

func printGrid(p *console.Printer, t core.Topology) {
	header := []string{"", "HEARS, IN %"}
	for i := range t.Nodes {
		header = append(header, fmt.Sprintf("%2d", i+1))
	}
	table := console.NewTable(header...)
	for i, node := range t.Nodes {
		row := []console.Span{console.Faint.Of(fmt.Sprint(i + 1)), console.Plain(console.Clip(node.Name, 20))}
		for _, other := range t.Nodes {
			cell := console.Faint.Of(" -")
			switch share, hears := node.Hears[other.ID]; {
			case other.ID == node.ID:
				cell.Text = " \\"
			case node.Hears == nil:
				cell.Text = " ?"
			case hears:
				cell = console.Plain(fmt.Sprintf("%2.0f", min(100*share, 99)))
			}
			row = append(row, cell)
		}
		table.Row(row...)
	}
	p.Table(table)
	p.Line(console.Faint.Of("Each row hears each column: 99 is all, - is nothing, ? is not known here."))
}
