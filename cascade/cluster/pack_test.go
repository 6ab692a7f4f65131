package cluster

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/cascade"
)

var fourSteps = []string{"fit fixed", "fit both", "draws", "summarize"}

func noShares(cascade.JobID, int, int) bool { return false }

// randomForest returns the roots, and the parent of each job that has one.
func randomForest(t *rapid.T) (roots, all []*node, parents map[cascade.JobID]cascade.JobID) {
	parents = map[cascade.JobID]cascade.JobID{}
	refitStep := rapid.SampledFrom([]int{-1, 2}).Draw(t, "refit step")
	for i := range rapid.IntRange(1, 40).Draw(t, "jobs") {
		n := &node{id: cascade.JobID{Node: fmt.Sprint(i)}, cost: rapid.Float64Range(1, 1e4).Draw(t, "cost"), steps: fourSteps,
			refitStep: refitStep, draws: rapid.IntRange(1, 6).Draw(t, "draws"), stepsDone: rapid.IntRange(0, 4).Draw(t, "done")}
		if k := rapid.IntRange(-1, i-1).Draw(t, "parent"); k >= 0 {
			all[k].children, parents[n.id] = append(all[k].children, n), all[k].id
		} else {
			roots = append(roots, n)
		}
		all = append(all, n)
	}
	for _, n := range slices.Backward(all) {
		for _, child := range n.children {
			n.cost += child.cost
		}
	}
	return roots, all, parents
}

// TestTasksFinishEachJobOnceAfterItsParent plays the scheduler, starting ready tasks in a random order.
func TestTasksFinishEachJobOnceAfterItsParent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		roots, all, parents := randomForest(t)
		slots, perStep := rapid.IntRange(1, 12).Draw(t, "slots"), rapid.Bool().Draw(t, "per step")
		p := packer{haveShare: noShares}
		if perStep {
			p.perStep(roots, slots, nil)
		} else {
			p.spread(roots, slots, nil)
		}
		steps, shares, finished := map[cascade.JobID]int{}, map[cascade.JobID]int{}, map[cascade.JobID]bool{}
		for _, n := range all {
			steps[n.id] = n.stepsDone
		}
		ran := make([]bool, len(p.tasks))
		for range p.tasks {
			var ready []int
			for i, task := range p.tasks {
				if !ran[i] && !slices.ContainsFunc(task.after, func(j int) bool { return !ran[j] }) {
					ready = append(ready, i)
				}
			}
			if len(ready) > slots && !perStep {
				t.Fatalf("%d tasks are ready for %d slots", len(ready), slots)
			}
			i := rapid.SampledFrom(ready).Draw(t, "next")
			task := p.tasks[i]
			ran[i] = true
			for _, id := range task.Jobs {
				if parent, ok := parents[id]; finished[id] || ok && !finished[parent] {
					t.Fatalf("%s runs %v twice, or before its parent", task.name, id)
				}
				switch {
				case task.Steps > 0:
					steps[id], finished[id] = task.Steps, task.Steps == len(fourSteps)
				case task.Shares > 0 && steps[id] != 2, task.Share == 0 && shares[id] != task.Shares:
					t.Fatalf("%s starts after %d steps and %d shares", task.name, steps[id], shares[id])
				case task.Share > 0:
					shares[id]++
				default:
					finished[id] = true
				}
			}
		}
		if i := slices.IndexFunc(all, func(n *node) bool { return !finished[n.id] }); i >= 0 {
			t.Fatalf("job %v never ends", all[i].id)
		}
	})
}

func names(tasks []task) (names []string) {
	for _, task := range tasks {
		names = append(names, task.name)
	}
	return names
}

func TestPackingFollowsCost(t *testing.T) {
	tree := func(name string, cost float64, children ...*node) *node {
		for _, child := range children {
			cost += child.cost
		}
		return &node{id: cascade.JobID{Node: name, Sex: "male"}, cost: cost, children: children, refitStep: -1}
	}
	// Half of the cost is under "big", which so gets two of four slots. The rest packs as 30+10 and 20+20.
	world := tree("world", 1, tree("a", 10), tree("b", 20), tree("big", 0, tree("x", 40), tree("y", 40)), tree("c", 20), tree("d", 30))
	var p packer
	p.spread([]*node{world}, 4, nil)
	want := []string{"world.male", "big.male", "x.male", "y.male", "d.male and 1 more", "b.male and 1 more"}
	if got := names(p.tasks); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyMissingRefitsAreSubmittedAgain(t *testing.T) {
	job := &node{id: cascade.JobID{Node: "n", Sex: "male"}, cost: 1, steps: fourSteps, stepsDone: 2, refitStep: 2, draws: 30}
	p := packer{haveShare: func(_ cascade.JobID, share, _ int) bool { return share != 2 }}
	p.spread([]*node{job}, 3, nil)
	if got, want := names(p.tasks), []string{"n.male: refits 2 of 3", "n.male: summary"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
