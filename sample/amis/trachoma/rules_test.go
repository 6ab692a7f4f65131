package trachoma

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
	"pgregory.net/rapid"
)

// villager follows the weekly rules to the letter, sharing no code with the model.
type villager struct {
	age, k, tL, tI, tD int
	i, d               bool
	b                  float64
}

func (v *villager) week(infect bool, base constitution) {
	if v.i && v.d {
		v.b = math.Exp(-0.114 * float64(v.k-1))
	} else if v.d {
		v.b = 0
	}
	endL, endI, endD := v.tL == 1, v.tI == 1, v.tD == 1
	v.tL, v.tI, v.tD = max(v.tL-1, 0), max(v.tI-1, 0), max(v.tD-1, 0)
	if infect {
		v.k, v.i, v.tL = v.k+1, true, 2
	}
	if endL {
		v.d, v.tI = true, int(math.Round(11+(float64(base.infectious)-11)*math.Exp(-0.45*float64(v.k-1))))
	}
	if endI {
		v.i, v.tD = false, int(math.Round(1+(float64(base.diseasedOnly)-1)*math.Exp(-0.3*float64(v.k-1))))
	}
	if endD {
		v.d = false
	}
	v.age++
}

func (v *villager) matches(c course) bool {
	return v.i == c.infected && v.d == c.diseased && v.k == int(c.infections) &&
		v.tL == int(c.latent) && v.tI == int(c.infectious) && v.tD == int(c.diseasedOnly) &&
		math.Abs(v.b-float64(loadOf[c.load])/loadUnit) < 1e-11
}

func literalForces(beta float64, village []villager) (force [3]float64) {
	var n, load, a [3]float64
	for _, v := range village {
		g := 0
		if v.age >= 780 {
			g = 2
		} else if v.age >= 468 {
			g = 1
		}
		n[g]++
		load[g] += v.b
	}
	mixed := 0.0
	for g := range a {
		a[g] = beta * (load[g]/n[g] + 2.6*math.Pow(load[g]/n[g], 2.4))
		mixed += n[g] / size * a[g]
	}
	for g := range a {
		force[g] = 0.5*n[g]/size*a[g] + 0.5*mixed
	}
	return force
}

// Given the same infections, cures and deaths, planned episodes must leave every
// person and every force exactly where the literal rules do, in every week.
func TestEpisodesFollowTheWeeklyRules(t *testing.T) {
	for seed, hazard := range []float64{0.01, 0.05, 0.4} {
		random := rand.New(rand.NewPCG(uint64(seed), 0))
		p := mustNew(t, 0.15, uint64(seed))
		village := make([]villager, size)
		for i := range village {
			village[i].age = -int(p.born[i])
			if i < 10 {
				village[i].i, village[i].k, village[i].tL = true, 1, 2
			}
		}
		for week := 1; week <= 1200; week++ {
			if random.Float64() < 0.03 {
				for _, i := range random.Perm(size)[:size/2] {
					p.cure(i)
					village[i].i, village[i].b = false, 0
				}
				continue
			}
			p.now++
			for i := range village {
				v := &village[i]
				hit := !v.i && random.Float64() < hazard
				if hit {
					p.infect([]uint16{uint16(i), uint16(i)})
				}
				v.week(hit, p.people[i].base)
				if v.age > 3120 || int(p.dies[i]) == p.now {
					*v = villager{b: v.b}
				}
			}
			p.progress()
			p.age()
			var children, diseased, infected float64
			for i, v := range village {
				if c := p.course(i); !v.matches(c) || v.age != p.now-int(p.born[i]) {
					t.Fatalf("hazard %g, week %d, person %d: got %+v, want %+v", hazard, week, i, c, v)
				}
				if v.age >= 53 && v.age <= 519 {
					children++
					diseased += count(v.d)
					infected += count(v.i)
				}
			}
			if got, want := p.Prevalence(), (Prevalence{diseased / children, infected / children}); got != want {
				t.Fatalf("hazard %g, week %d: prevalence %v, want %v", hazard, week, got, want)
			}
			f0, f1, f2 := p.forces()
			for g, want := range literalForces(0.15, village) {
				if got := []float64{f0, f1, f2}[g] / size; math.Abs(got-want) > 1e-9*want+1e-13 {
					t.Fatalf("hazard %g, week %d: force on group %d is %g, want %g", hazard, week, g, got, want)
				}
			}
		}
	}
}

func count(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

func checkShare(t *testing.T, what string, events, trials, want float64) {
	t.Helper()
	if math.Abs(events/trials-want) > 4*math.Sqrt(want*(1-want)/trials) {
		t.Errorf("%s: %g of %g is %.5f, want %.5f", what, events, trials, events/trials, want)
	}
}

func TestExposureHasTheStatedProbability(t *testing.T) {
	start := mustNew(t, 0.6, 1) // high enough for double hits and several Poisson draws
	mustRun(t, start, 1997, nil)
	f0, f1, f2 := start.forces()
	var trials, events [3][2]float64
	for seed := range uint64(2000) {
		p := *start
		p.random = stream(mix(seed))
		p.now++
		p.expose()
		p.progress()
		for i := range size {
			if before := start.course(i); !before.infected {
				g, d := p.people[i].group, int(count(before.diseased))
				trials[g][d]++
				events[g][d] += count(p.course(i).infected)
			}
		}
	}
	for g, force := range []float64{f0, f1, f2} {
		checkShare(t, "healthy", events[g][0], trials[g][0], -math.Expm1(-force/size))
		checkShare(t, "diseased", events[g][1], trials[g][1], -math.Expm1(-force/size/2))
	}
}

func TestTreatmentReachesItsCoverageAndAges(t *testing.T) {
	for _, r := range []Round{{}, {Coverage: 0.3}, {Coverage: 0.95}, {MinAge: 5, MaxAge: 15}} {
		var eligible, cured, always float64
		for seed := range uint64(40) {
			p := mustNew(t, 0, seed)
			for range 5 {
				p.treat(Round{})
			}
			for i := range size {
				always += count(p.taken[i] == 5)
				p.book(i, -1)
				p.setCourse(i, course{infected: true, latent: 2})
			}
			p.treat(r)
			for i := range size {
				age, isCured := -int(p.born[i]), !p.course(i).infected
				if age == 26 || r.MaxAge > 0 && (age < 260 || age >= 780) {
					if isCured {
						t.Fatalf("%+v cured someone aged %d weeks", r, age)
					}
				} else if age > 26 {
					eligible++
					cured += count(isCured)
				}
			}
		}
		coverage := r.Coverage
		if coverage == 0 {
			coverage = 0.8
		}
		checkShare(t, "cured", cured, eligible, 0.85*coverage)
		checkShare(t, "took all five", always, 40*size, 0.8*0.86*(1.16/1.3)*(1.46/1.6)*(1.76/1.9))
	}
}

func TestAgesAndLifetimes(t *testing.T) {
	var oldest, young, diedYoung, diedAtLimit float64
	const people = 200 * size
	for seed := range uint64(people / size) {
		p := mustNew(t, 0, seed)
		for i := range size {
			oldest += count(p.born[i] == -3120)
			young += count(p.born[i] > -100)
			p.beginLife(i, 5)
			diedYoung += count(p.dies[i] <= 5+50)
			diedAtLimit += count(p.dies[i] == 5+3121)
		}
	}
	checkShare(t, "aged 3120", oldest, people, math.Exp(-3)+1-math.Exp(-1.0/1040))
	checkShare(t, "aged under 100", young, people, math.Exp(-1.0/1040)-math.Exp(-100.0/1040))
	checkShare(t, "dead within 50 weeks", diedYoung, people, 1-math.Exp(-50.0/2080))
	checkShare(t, "dead of old age", diedAtLimit, people, math.Exp(-3120.0/2080))
}

func TestAliasTablesHoldThePoissonDistribution(t *testing.T) {
	for _, mean := range []float64{1, 7, 32, 300.0 / 7} {
		var mass [outcomes]float64
		for k, cell := range newPoisson(mean) {
			own := float64(cell/outcomes) / (1 << 57)
			mass[k] += own / outcomes
			mass[cell%outcomes] += (1 - own) / outcomes
		}
		for k, got := range mass {
			if want := (distuv.Poisson{Lambda: mean}).Prob(float64(k)); math.Abs(got-want) > 1e-13 {
				t.Errorf("mean %g: P(%d) = %g, want %g", mean, k, got, want)
			}
		}
	}
}

func TestPowerOfLoad(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		load := rapid.Int64Range(0, size*loadUnit).Draw(t, "load")
		want := math.Pow(float64(load)/loadUnit, 2.4)
		if got := powerOfLoad(load); math.Abs(got-want) > 1e-9*want+1e-15 {
			t.Fatalf("got %g, want %g", got, want)
		}
	})
}
