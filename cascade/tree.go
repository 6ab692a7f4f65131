package cascade

import (
	"errors"
	"fmt"
	"slices"

	"github.com/epicascade/epicascade/dismod"
)

// A tree numbers the nodes as the model lists them. In depth-first order each subtree is one stretch, so a job finds
// its nodes and rows at a cost in proportion to their number.
type tree struct {
	nodes    []dismod.Node
	index    map[string]int
	parent   []int // -1 at the top
	children [][]int
	depth    []int
	// order lists the nodes depth first; the subtree of n is order[first[n]:end[n]].
	order, first, end []int
}

func newTree(nodes []dismod.Node) (*tree, error) {
	n := len(nodes)
	t := &tree{
		nodes: nodes, index: make(map[string]int, n), parent: make([]int, n), children: make([][]int, n),
		depth: make([]int, n), first: make([]int, n), end: make([]int, n),
	}
	var faults []error
	fault := func(i int, format string, args ...any) {
		faults = append(faults, &dismod.Error{Part: dismod.InNodes, Index: i, Err: fmt.Errorf(format, args...)})
	}
	for i, node := range nodes {
		switch j, repeated := t.index[node.Name]; {
		case node.Name == "":
			fault(i, "it has no name")
		case !repeated:
			t.index[node.Name] = i
		case nodes[j].Parent != node.Parent:
			fault(i, "%q has two parents, %q and %q", node.Name, nodes[j].Parent, node.Parent)
		default:
			fault(i, "%q is listed twice", node.Name)
		}
	}
	var tops []int
	for i, node := range nodes {
		parent, found := t.index[node.Parent]
		switch {
		case node.Parent == "":
			t.parent[i], tops = -1, append(tops, i)
		case found:
			t.parent[i], t.children[parent] = parent, append(t.children[parent], i)
		default:
			fault(i, "the parent of %q, %q, is not a node", node.Name, node.Parent)
		}
	}
	if faults != nil {
		return nil, errors.Join(faults...)
	}
	for _, top := range tops {
		t.visit(top, 0)
	}
	if i := slices.Index(t.end, 0); i >= 0 {
		fault(i, "the ancestors of %q form a cycle", nodes[i].Name)
		return nil, faults[0]
	}
	return t, nil
}

func (t *tree) visit(node, depth int) {
	t.first[node], t.depth[node] = len(t.order), depth
	t.order = append(t.order, node)
	for _, child := range t.children[node] {
		t.visit(child, depth+1)
	}
	t.end[node] = len(t.order)
}

// subtree lists a node and its descendants, depth first. The slice is shared.
func (t *tree) subtree(node int) []int { return t.order[t.first[node]:t.end[node]] }

// contains reports whether node is at or below top.
func (t *tree) contains(top, node int) bool {
	return t.first[top] <= t.first[node] && t.first[node] < t.end[top]
}

func (t *tree) isLeaf(node int) bool { return len(t.children[node]) == 0 }

// find returns the number of a node; role says in the error what named it.
func (t *tree) find(role, name string) (int, error) {
	node, found := t.index[name]
	if !found {
		return 0, fmt.Errorf("%s: there is no node %q", role, name)
	}
	return node, nil
}
