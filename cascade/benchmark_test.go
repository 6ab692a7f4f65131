package cascade_test

import (
	"fmt"
	"testing"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
)

// BenchmarkOverhead runs all but the fits and draws. The time per job should not grow with the tree.
func BenchmarkOverhead(b *testing.B) {
	for _, regions := range []int{10, 100} {
		spec := smallSpec()
		spec.Model.Nodes, spec.Model.Data = nodesOf("R"), nil
		spec.Places = []cascade.Place{{Node: "R", Omega: flatSurface("", 0.01)}}
		for i := range 11 * regions {
			node := dismod.Node{Name: fmt.Sprint(i), Parent: "R"}
			if i >= regions {
				node.Parent = fmt.Sprint(i % regions)
			}
			spec.Model.Nodes = append(spec.Model.Nodes, node)
			spec.Places = append(spec.Places, cascade.Place{Node: node.Name, Covariates: []dismod.Surface{*flatSurface("income", float64(i)/1000)}})
			for k := range 100 {
				spec.Model.Data = append(spec.Model.Data, incidence(node.Name, []cascade.Sex{female, male}[k%2], 0.01, float64(i)/1000))
			}
		}
		spec.Settings.MaxEffect = 2
		spec.Recipe = planted(20, func(_ cascade.JobID, _ dismod.Variable, k int) float64 { return 0.01 + 1e-4*float64(k) })
		b.Run(fmt.Sprint(len(spec.Model.Nodes), " places"), func(b *testing.B) {
			jobs := 0
			for b.Loop() {
				jobs += len(fitSpec(b, spec).Plan.Jobs)
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(jobs), "µs/job")
		})
	}
}
