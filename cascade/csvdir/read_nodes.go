package csvdir

import (
	"fmt"
	"slices"
	"strings"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/table"
)

// A tree is the contents of node.csv. Nodes are numbered in the order of the file; -1 stands for none. Even after a
// fault, the parents have no cycle.
type tree struct {
	names   []string
	index   map[string]int
	parents []int
	top     int
	// partial means that rows were lost, so that no name can be called unknown.
	partial bool
}

func readTree(src source) *tree {
	t := src.openSchema(nodeFile, table.Schema{Required: []string{"node_name", "parent_name"}, MaxRows: maxNodes})
	name, parent := t.Column("node_name"), t.Column("parent_name")
	tr := &tree{index: map[string]int{}, top: -1}
	var links []Fault // each node's parent_name cell
	for t.Next() {
		node, link := t.Name(name), t.At(parent, "")
		link.Value = t.Text(parent)
		switch i, seen := tr.index[node]; {
		case node == "":
		case !seen:
			tr.index[node] = len(links)
			tr.names, links = append(tr.names, node), append(links, link)
		case links[i].Value != link.Value:
			t.Fault(name, "the node has two parents: %q, and %q on line %d", link.Value, links[i].Value, links[i].Line)
		default:
			t.Fault(name, "the node is also on line %d", links[i].Line)
		}
	}
	if tr.partial = !t.Complete(); len(links) == 0 && !tr.partial {
		t.Fault(table.Column{}, "the table needs at least one node")
		tr.partial = true
	}
	tr.link(links, src.log)
	return tr
}

func (tr *tree) link(links []Fault, log *table.Log) {
	refuse := func(i int, format string, args ...any) {
		links[i].Cause = fmt.Sprintf(format, args...)
		log.Fault(links[i])
	}
	tr.parents = slices.Repeat([]int{-1}, len(links))
	const hints = 100 // each costs a pass over the names
	for i, link := range links {
		switch parent, found := tr.find(link.Value); {
		case found:
			tr.parents[i] = parent
		case !table.Missing(link.Value):
			if log.Count() < hints {
				links[i].Hint = table.Suggest(link.Value, tr.names)
			}
			if !tr.partial {
				refuse(i, "no such node")
			}
		case tr.top >= 0:
			refuse(i, "%q has no parent, and neither has %q; only the top node has none", tr.names[i], tr.names[tr.top])
		default:
			tr.top = i
		}
	}
	for _, cycle := range tr.cycles() {
		// R writes the top node's parent as NA, which may also be Namibia.
		k := slices.IndexFunc(cycle, func(i int) bool { return table.Missing(links[i].Value) })
		if k >= 0 && tr.top < 0 {
			tr.top = cycle[k]
		} else {
			k = 0
			refuse(cycle[0], "%q is its own ancestor", tr.names[cycle[0]])
		}
		tr.parents[cycle[k]] = -1
	}
	for i := range tr.parents {
		depth := 0
		for n := tr.parents[i]; n >= 0 && depth <= maxDepth; n = tr.parents[n] {
			depth++
		}
		if depth > maxDepth {
			refuse(i, "%q is more than the limit of %d levels below the top", tr.names[i], maxDepth)
			tr.parents[i] = -1
		}
	}
}

func (tr *tree) cycles() (cycles [][]int) {
	walk := make([]int, len(tr.parents)) // 1 + the start of the walk that reached each node
	for start := range tr.parents {
		n := start
		for ; n >= 0 && walk[n] == 0; n = tr.parents[n] {
			walk[n] = start + 1
		}
		if n < 0 || walk[n] != start+1 {
			continue
		}
		cycle := []int{n}
		for next := tr.parents[n]; next != n; next = tr.parents[next] {
			cycle = append(cycle, next)
		}
		cycles = append(cycles, cycle)
	}
	return cycles
}

// find also takes 102.0 for 102, which is what pandas makes of a column of numbers with an empty cell.
func (tr *tree) find(name string) (int, bool) {
	if i, ok := tr.index[name]; ok {
		return i, true
	}
	if i, ok := tr.index[strings.TrimSuffix(name, ".0")]; ok {
		return i, true
	}
	return -1, false
}

// read returns the node that a cell names, or -1 after a fault.
func (tr *tree) read(t *table.Reader, c table.Column) int {
	i, ok := tr.find(t.Text(c))
	if !ok && !tr.partial {
		t.Unknown(c, "node in "+nodeFile, tr.names)
	}
	return i
}

func (tr *tree) name(node int) string {
	if node < 0 {
		return ""
	}
	return tr.names[node]
}

// within reports whether a node is root or lies below it.
func (tr *tree) within(node, root int) bool {
	for node >= 0 && node != root {
		node = tr.parents[node]
	}
	return node >= 0
}

func (tr *tree) nodes() []dismod.Node {
	nodes := make([]dismod.Node, len(tr.names))
	for i, name := range tr.names {
		nodes[i] = dismod.Node{Name: name, Parent: tr.name(tr.parents[i])}
	}
	return nodes
}

// option returns the node that an option names, or fallback if it names none or is at fault.
func (tr *tree) option(at Fault, name string, fallback int, log *table.Log) int {
	i, ok := tr.find(name)
	if ok {
		return i
	}
	if !table.Missing(name) && !tr.partial {
		at.Cause, at.Hint = "no such node", table.Suggest(name, tr.names)
		log.Fault(at)
	}
	return fallback
}

// drillGoal returns the goal of a drill, or -1 if there is none.
func (o *fitOptions) drillGoal(tr *tree, root int, file string, log *table.Log) int {
	if _, isNode := tr.find(o.endNode); !isNode && table.Key(o.endNode) == "all" {
		return -1
	}
	at := o.given.at(file, "end_node_name", "the node is not at or below the root node %q", tr.name(root))
	end := tr.option(at, o.endNode, -1, log)
	if end >= 0 && root >= 0 && !tr.within(end, root) {
		log.Fault(at)
	}
	return end
}

func (r *studyReader) readRootAndGoals() {
	root := r.tree.option(r.optionFault("root_node_name", ""), r.fit.rootNode, r.tree.top, r.log)
	r.model.Nodes, r.model.Parent = r.tree.nodes(), r.tree.name(root)

	t := r.open(goalFile, []string{"node_name"})
	name, outside := t.Column("node_name"), 0
	for t.Next() {
		switch goal := r.tree.read(t, name); {
		case goal < 0 || root < 0:
		case r.tree.within(goal, root):
			r.spec.Goals = append(r.spec.Goals, r.tree.names[goal])
		default:
			outside++
			r.doubts.add(t, name, "the goal is not at or below the root node, and is ignored")
		}
	}
	if end := r.fit.drillGoal(r.tree, root, fitOptionFile, r.log); end >= 0 {
		r.spec.Goals = []string{r.tree.names[end]}
	}
	if outside > 0 && r.spec.Goals == nil {
		t.Fault(name, "no goal is at or below the root node %q; to fit all nodes, leave only the header", r.model.Parent)
	}
}
