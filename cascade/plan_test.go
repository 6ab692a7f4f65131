package cascade_test

import (
	"encoding/json"
	"fmt"
	"math"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/samber/lo"
	"pgregory.net/rapid"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
)

// shape lists the estimations as "job<parent", with the sexes as one letter and "?" after a prior-only job.
func shape(plan *cascade.Plan) string {
	short := func(id cascade.JobID) string {
		if id.IsSetup() {
			return ""
		}
		return id.Node + "." + string(id.Sex[:1])
	}
	return strings.Join(lo.Map(plan.Jobs[1:], func(job cascade.Job, _ int) string {
		return strings.TrimSuffix(short(job.ID)+lo.Ternary(job.PriorOnly, "?", "")+"<"+short(job.Parent), "<")
	}), " ")
}

func TestPlanShapes(t *testing.T) {
	drill := []string{"A1"}
	for name, c := range map[string]struct {
		spec cascade.Spec
		root string
		want string
	}{
		"refit at the root": {want: "R.b R.f<R.b R.m<R.b A.f<R.f B.f<R.f A.m<R.m B.m<R.m A1.f<A.f A2.f<A.f A1.m<A.m A2.m<A.m"},
		"sex level 1": {
			spec: cascade.Spec{Split: cascade.Split{Level: 1, NoRefit: true}},
			want: "R.b A.f<R.b B.f<R.b A.m<R.b B.m<R.b A1.f<A.f A2.f<A.f A1.m<A.m A2.m<A.m",
		},
		"sex level 0": {
			spec: cascade.Spec{Split: cascade.Split{NoRefit: true}, Goals: []string{"B"}},
			want: "R.f R.m B.f<R.f B.m<R.m",
		},
		"most detailed": {
			spec: cascade.Spec{Split: cascade.Split{Level: cascade.MostDetailed, NoRefit: true}},
			want: "R.b A.b<R.b B.b<R.b A1.f<A.b A2.f<A.b A1.m<A.b A2.m<A.b",
		},
		"split at a node": {
			spec: cascade.Spec{Split: cascade.Split{Level: cascade.Never, Nodes: []string{"A"}}, Goals: []string{"A1", "B"}},
			want: "R.b A.b<R.b B.b<R.b A.f<A.b A.m<A.b A1.f<A.f A1.m<A.m",
		},
		"other groups": {
			spec: cascade.Spec{MaxDepth: new(0), Goals: []string{"R"}, Split: cascade.Split{
				Covariate: "income", Whole: "all", Groups: []cascade.Group{{"all", 1}, {"low", 0}, {"high", 3}},
			}},
			want: "R.a R.l<R.a R.h<R.a",
		},
		"C12: one sex has no refit": {
			spec: cascade.Spec{Split: cascade.Split{Only: female}, MaxDepth: new(1)},
			want: "R.f A.f<R.f B.f<R.f A1.f?<A.f A2.f?<A.f",
		},
		"depth 0 still refits": {
			spec: cascade.Spec{MaxDepth: new(0), Goals: drill},
			want: "R.b R.f<R.b R.m<R.b A.f?<R.f A.m?<R.m",
		},
		"no leaves": {spec: cascade.Spec{SkipLeaves: true}, want: "R.b R.f<R.b R.m<R.b A.f<R.f A.m<R.m"},
		"drill": {
			spec: cascade.Spec{Goals: drill, Split: cascade.Split{Only: male}},
			want: "R.m A.m<R.m A1.m<A.m",
		},
		"C13: no goals below a start node": {
			spec: cascade.Spec{Split: cascade.Split{Only: male}}, root: "A",
			want: "A.m A1.m<A.m A2.m<A.m",
		},
		"goals elsewhere are ignored": {
			spec: cascade.Spec{Split: cascade.Split{Only: male}, Goals: []string{"B", "A2"}}, root: "A",
			want: "A.m A2.m<A.m",
		},
	} {
		t.Run(name, func(t *testing.T) {
			c.spec.Model = smallSpec().Model
			c.spec.Model.Parent = c.root
			plan := must(cascade.NewPlan(&c.spec))(t)
			if got := shape(plan); got != c.want {
				t.Errorf("got  %s\nwant %s", got, c.want)
			}
			if first := plan.Jobs[0]; !first.ID.IsSetup() || first.Recipe != "bundle_setup" || plan.Jobs[1].Recipe != "estimate_location" {
				t.Errorf("the plan starts with %+v", first)
			}
		})
	}
}

// drawTree returns nodes, each after its parent, and their depths.
func drawTree(t *rapid.T, maxNodes int) (nodes []dismod.Node, depths []int) {
	nodes, depths = nodesOf("n0"), []int{0}
	for i := range rapid.IntRange(0, maxNodes-1).Draw(t, "nodes") {
		parent := rapid.IntRange(0, i).Draw(t, "parent")
		nodes = append(nodes, dismod.Node{Name: fmt.Sprint("n", i+1), Parent: nodes[parent].Name})
		depths = append(depths, depths[parent]+1)
	}
	return nodes, depths
}

func drawSplit(t *rapid.T) cascade.Split {
	return cascade.Split{Level: cascade.Level(rapid.IntRange(-1, 3).Draw(t, "sex level")), NoRefit: rapid.Bool().Draw(t, "no refit")}
}

func TestPlanProperties(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		spec := smallSpec()
		nodes, depths := drawTree(t, 30)
		spec.Model.Nodes, spec.Model.Data, spec.Split = nodes, nil, drawSplit(t)
		spec.SkipLeaves = rapid.Bool().Draw(t, "skip leaves")
		names := lo.Map(nodes, func(n dismod.Node, _ int) string { return n.Name })
		spec.Goals = rapid.SliceOfN(rapid.SampledFrom(names), 0, 4).Draw(t, "goals")
		plan := must(cascade.NewPlan(spec))(t)

		goals, parentOf := lo.Ternary(len(spec.Goals) == 0, names, spec.Goals), map[string]string{}
		for _, n := range nodes {
			parentOf[n.Name] = n.Parent
		}
		fitted := map[string]bool{"n0": true}
		for _, goal := range goals {
			if spec.SkipLeaves && !slices.Contains(lo.Values(parentOf), goal) {
				goal = parentOf[goal]
			}
			for ; goal != ""; goal = parentOf[goal] {
				fitted[goal] = true
			}
		}
		sexLevel := lo.Ternary(spec.Split.Level == cascade.MostDetailed, slices.Max(depths), int(spec.Split.Level))
		jobs := 1
		for i, name := range names {
			if !fitted[name] {
				continue
			}
			// One job above the sex level and two from there on, with one more for a refit.
			want := []cascade.Sex{both}
			if depths[i] == sexLevel && !spec.Split.NoRefit {
				want = []cascade.Sex{both, female, male}
			} else if depths[i] >= sexLevel {
				want = []cascade.Sex{female, male}
			}
			got := lo.FilterMap(plan.Jobs, func(job cascade.Job, _ int) (cascade.Sex, bool) { return job.ID.Sex, job.ID.Node == name })
			if jobs += len(want); !slices.Equal(got, want) {
				t.Fatalf("%s has the jobs %v, want %v", name, got, want)
			}
		}
		if len(plan.Jobs) != jobs {
			t.Fatalf("%d jobs, want %d", len(plan.Jobs), jobs)
		}

		edges := 0
		for i, job := range plan.Jobs {
			if edges += len(job.Dependents); i == 0 {
				continue
			}
			parent := slices.IndexFunc(plan.Jobs, func(j cascade.Job) bool { return j.ID == job.Parent })
			if parent < 0 || parent >= i || !slices.Contains(plan.Jobs[parent].Dependents, job.ID) {
				t.Fatalf("%v does not come after its parent %v", job.ID, job.Parent)
			}
			refit := job.Parent == cascade.JobID{Node: job.ID.Node, Sex: both}
			down := job.Parent.Node == parentOf[job.ID.Node] && slices.Contains([]cascade.Sex{job.ID.Sex, both, ""}, job.Parent.Sex)
			if !refit && !down {
				t.Fatalf("%v depends on %v", job.ID, job.Parent)
			}
		}
		if edges != len(plan.Jobs)-1 {
			t.Fatalf("%d edges join %d jobs", edges, len(plan.Jobs))
		}
	})
}

func TestSettingsAreSettledPerJob(t *testing.T) {
	spec := smallSpec()
	spec.Model.Options.BoundRandom = new(3.0)
	spec.Settings.IgnoreOwnRows = true
	spec.Overrides = []cascade.Override{
		{Node: "A2", BoundRandom: new(math.Inf(1))},
		{Node: "A", BoundRandom: new(0.5)},
		{Level: new(cascade.MostDetailed), Draws: 100},
		{Level: new(cascade.Level(1)), Draws: 50, BoundRandom: new(1.0), MinCV: new(0.2), Rates: []dismod.Rate{dismod.Chi}},
		{MinCV: new(0.1)},
	}
	plan := must(cascade.NewPlan(spec))(t)
	for name, want := range map[string]string{
		"R.both":  `bound 3, draws 20, cv 0.1 0.1, ignores true, level 0 under "", children [A B]`,
		"A.male":  `bound 0.5, draws 50, cv 0.1 0.2, ignores true, level 1 under "R", children [A1 A2]`,
		"B.male":  `bound 1, draws 100, cv 0.1 0.2, ignores false, level 1 under "R", children []`,
		"A1.male": `bound 0.5, draws 100, cv 0.1 0.1, ignores false, level 2 under "A", children []`,
		"A2.male": `bound -1, draws 100, cv 0.1 0.1, ignores false, level 2 under "A", children []`,
	} {
		job := plan.Job(jobID(name))
		s := job.Settings
		got := fmt.Sprintf("bound %v, draws %d, cv %v %v, ignores %v, level %d under %q, children %v", lo.FromPtrOr(s.BoundRandom, -1),
			s.Draws, s.MinCV[dismod.Iota], s.MinCV[dismod.Chi], s.IgnoreOwnRows, job.Level, job.ParentNode, job.ChildNodes)
		if got != want {
			t.Errorf("%s: %s, want %s", name, got, want)
		}
	}
}

func TestReferences(t *testing.T) {
	// The rows' incomes, female and male, are 0 and 1 at A1, 1 and 2 at A2, and 2 and 3 at B.
	surfaces := []cascade.Place{
		{Node: "A", Sex: female, Covariates: []dismod.Surface{{Name: "income", Ages: []float64{0, 1, 100}, Times: []float64{0}, Values: []float64{1, 2, 6}}}},
	}
	for name, c := range map[string]struct {
		change func(*cascade.Spec)
		job    string
		want   []float64
	}{
		"mean of the subtree's rows":  {func(*cascade.Spec) {}, "A.male", []float64{0.5, 1.5}},
		"held-out rows count":         {func(s *cascade.Spec) { s.Model.Data[1].HoldOut = true }, "A.male", []float64{0.5, 1.5}},
		"both-sex rows count":         {func(s *cascade.Spec) { s.Model.Data[0].Covariates[0] = 0 }, "A.male", []float64{0.5, 1}},
		"the root's without rows":     {func(s *cascade.Spec) { s.Model.Data = s.Model.Data[2:] }, "A1.male", []float64{0.5, 7}},
		"the root keeps the model's":  {func(*cascade.Spec) {}, "R.both", []float64{0, 7}},
		"the root moves after no-ODE": {func(s *cascade.Spec) { s.NoODE = &cascade.NoODE{} }, "R.both", []float64{0, 1.5}},
		"absolute":                    {func(s *cascade.Spec) { s.Absolute = []string{"income"} }, "A.male", []float64{0.5, 7}},
		"root rule":                   {func(s *cascade.Spec) { s.References = cascade.RootReference }, "A.male", []float64{0.5, 7}},
		"MLE implies the root rule":   {func(s *cascade.Spec) { s.HandOff = cascade.MLE{} }, "A.male", []float64{0.5, 7}},
		"plain mean of the surface":   {func(s *cascade.Spec) { s.References, s.Places = cascade.SurfaceMean, surfaces }, "A.female", []float64{-0.5, 3}},
		"given for the node":          {func(s *cascade.Spec) { s.Places = []cascade.Place{{Node: "A", Sex: male, References: []float64{9, 4}}} }, "A.male", []float64{0.5, 4}},
		"C10: part of an absolute's name": {func(s *cascade.Spec) {
			s.References, s.Places, s.Absolute, s.Model.Data = cascade.SurfaceMean, surfaces, []string{"income_high"}, nil
			s.Model.Covariates = append(s.Model.Covariates, dismod.Covariate{Name: "income_high"})
		}, "A.female", []float64{-0.5, 3, 0}},
	} {
		spec := smallSpec()
		spec.Model.Covariates[1].Reference = 7
		c.change(spec)
		if got := must(cascade.NewPlan(spec))(t).Job(jobID(c.job)).References; !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestPlacesCompleteTheRows(t *testing.T) {
	spec := smallSpec()
	spec.Model.Covariates = []dismod.Covariate{{Name: "sex"}, {Name: "income"}, {Name: cascade.One}, {Name: cascade.Population}}
	byAge := dismod.Surface{Name: "income", Ages: []float64{0, 100}, Times: []float64{1990, 2010}, Values: []float64{0, 0, 2, 2}}
	spec.Places = []cascade.Place{
		{Node: "R", Sex: female, Omega: flatSurface("", 0.01), Covariates: []dismod.Surface{*flatSurface("income", 0), *flatSurface("population", 10)}},
		{Node: "R", Sex: male, Omega: flatSurface("", 0.03), Covariates: []dismod.Surface{*flatSurface("income", 1), *flatSurface("population", 30)}},
		{Node: "B", Covariates: []dismod.Surface{byAge}},
	}
	nan := math.NaN()
	spec.Model.Data = spec.Model.Data[:3]
	spec.Model.Data[0].Covariates = nil
	spec.Model.Data[1].Row = dismod.Row{Node: "B", Age: dismod.Interval{Lower: 20, Upper: 30}, Covariates: []float64{0.5, nan, nan, nan}}
	spec.Model.Data[2].Row = dismod.Row{Age: dismod.At(5), Time: dismod.Interval{Lower: 1990, Upper: 2010}, Covariates: []float64{-0.5, 8, nan, nan}}
	plan := must(cascade.NewPlan(spec))(t)
	model := plan.Spec().Model
	for i, want := range []string{"A1 [0 0.5 1 20] 0", "B [0.5 0.5 1 30] 30", "R [-0.5 8 1 10] 10"} { // the last is C18
		row, weight := model.Data[i], 0.0
		if s, found := lo.Find(model.Surfaces, func(s dismod.Surface) bool { return s.Name == row.Weight }); found {
			weight = s.At(0, 0)
		}
		if got := fmt.Sprint(row.Node, " ", row.Covariates, weight); got != want {
			t.Errorf("row %d is %s, want %s", i, got, want)
		}
	}
	if spec.Model.Data[0].Covariates != nil || spec.Model.Surfaces != nil || spec.Model.Covariates[0].MaxDifference != nil {
		t.Error("planning changed the caller's spec")
	}
	// Three values of each covariate, and B's income, whose constant axis is one point.
	if sizes := lo.CountValuesBy(model.Surfaces, func(s dismod.Surface) int { return len(s.Values) }); sizes[1] != 6 || sizes[2] != 1 {
		t.Errorf("the surfaces' sizes are %v", sizes)
	}
	wantNear(t, "the inherited both-sex omega", must(plan.Place("A2", both))(t).Omega.At(50, 2000), 0.02, 1e-12)
}

func TestFaultySpecs(t *testing.T) {
	for want, change := range map[string]func(*cascade.Spec){
		`"A1" has two parents, "A" and "B"`: func(s *cascade.Spec) { s.Model.Nodes = nodesOf("R A:R B:R A1:A A2:A A1:B") },
		`"A" is listed twice`:               func(s *cascade.Spec) { s.Model.Nodes = nodesOf("R A:R A:R") },
		`"X", is not a node`:                func(s *cascade.Spec) { s.Model.Nodes = nodesOf("R A:X") },
		`form a cycle`:                      func(s *cascade.Spec) { s.Model.Nodes = nodesOf("R A:B B:A") },
		`root: there is no node "X"`:        func(s *cascade.Spec) { s.Model.Parent = "X" },
		`goals: there is no node "X"`:       func(s *cascade.Spec) { s.Goals = []string{"X"} },
		`no goal is at or below`:            func(s *cascade.Spec) { s.Model.Parent, s.Goals = "A", []string{"B"} },
		`depth is negative`:                 func(s *cascade.Spec) { s.MaxDepth = new(-1) },
		`no sex "women"`:                    func(s *cascade.Spec) { s.Split.Only = "women" },
		`no covariate "gender"`:             func(s *cascade.Spec) { s.Split.Covariate = "gender" },
		`no covariate "bmi"`:                func(s *cascade.Spec) { s.Absolute = []string{"bmi"} },
		`no multiplier 2`:                   func(s *cascade.Spec) { s.Freeze.At = []cascade.FreezePoint{{Node: "R", Multiplier: 2}} },
		`has no function`:                   func(s *cascade.Spec) { s.Recipe = cascade.Recipe{{Name: "x"}} },
		`cannot be -1`:                      func(s *cascade.Spec) { s.HandOff = cascade.Shift{StdFactor: -1} },
		`override 0: the number of draws`:   func(s *cascade.Spec) { s.Overrides = []cascade.Override{{Draws: -1}} },
		`data row 2`:                        func(s *cascade.Spec) { s.Model.Data[2].Node = "X" },
		`data row 3`:                        func(s *cascade.Spec) { s.Model.Data[3].Covariates = []float64{0} },
		`place B.male: omega: it cannot be -0.1, as at age 0, time 2000`: func(s *cascade.Spec) {
			s.Places = []cascade.Place{{Node: "B", Sex: male, Omega: flatSurface("", -0.1)}}
		},
		`"R", needs an omega`:        func(s *cascade.Spec) { s.Places = []cascade.Place{{Node: "B", Omega: flatSurface("", 0.1)}} },
		`place B.both: it is listed`: func(s *cascade.Spec) { s.Places = []cascade.Place{{Node: "B"}, {Node: "B", Sex: both}} },
		`0 values do not fill 0 ages`: func(s *cascade.Spec) {
			s.Places = []cascade.Place{{Node: "B", Covariates: []dismod.Surface{{Name: "income"}}}}
		},
	} {
		spec := smallSpec()
		change(spec)
		if _, err := cascade.NewPlan(spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %s", err, want)
		}
	}
}

func TestPlanFormats(t *testing.T) {
	spec := smallSpec()
	spec.Model.Nodes, spec.Model.Data = []dismod.Node{{Name: "R"}, {Name: `a,"b"`, Parent: "R"}}, nil
	spec.Split, spec.Recipe = cascade.Split{Level: 1, NoRefit: true}, cascade.FixedThenBoth()
	plan := must(cascade.NewPlan(spec))(t)
	var tree, table, graph, text strings.Builder
	for _, err := range []error{plan.WriteTree(&tree), plan.WriteCSV(&table), plan.WriteDOT(&graph), plan.WriteJSON(&text)} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if want := `bundle_setup
└── R.both  (rows: 0, draws: 30)
    ├── a,"b".female  (rows: 0, draws: 30)
    └── a,"b".male  (rows: 0, draws: 30)
`; tree.String() != want {
		t.Errorf("the tree is\n%s", &tree)
	}
	if want := `job,recipe,node_name,sex,depends_on
bundle_setup,bundle_setup,R,both,
R.both,estimate_location,R,both,bundle_setup
"a,""b"".female",estimate_location,"a,""b""",female,R.both
"a,""b"".male",estimate_location,"a,""b""",male,R.both
`; table.String() != want {
		t.Errorf("the table is\n%s", &table)
	}
	if got := graph.String(); !strings.Contains(got, `job3 [label="a,\"b\".male"];`) || !strings.Contains(got, "job1 -> job3;") {
		t.Errorf("the graph is\n%s", got)
	}
	var parsed struct {
		Jobs []struct {
			Steps    []string
			Settings struct {
				Method string   `json:"sample_method"`
				Sexes  []string `json:"child_sexes"`
			}
		}
	}
	if err := json.Unmarshal([]byte(text.String()), &parsed); err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintf("%q", parsed.Jobs[1]); got != `{["fit fixed" "fit both" "draws" "summarize"] {"simulate" ["female" "male"]}}` {
		t.Errorf("the root job is %s", got)
	}
}

func TestLinksNoDatabaseOrPlots(t *testing.T) {
	out, err := exec.Command("go", "list", "-deps", ".").Output()
	if err != nil {
		t.Skip("go list:", err)
	}
	for _, name := range []string{"sqlite", "database/sql", "gonum.org/v1/plot"} {
		if strings.Contains(string(out), name) {
			t.Errorf("the package depends on %s", name)
		}
	}
}
