package pipeline

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/internal/safename"
	"github.com/epicascade/epicascade/internal/table"
)

// A district is one row of the data: an implementation unit.
type district struct {
	// The exported fields are those that results depend on.
	Code      string
	Logit, SD float64
	Treated   years
	Keys      []string // its cells in the columns to group by

	file  string  // the code as a part of a file's name
	mean  float64 // prevalence, in percent
	level int     // from 1
	job   *job    // nil if it is beyond the last cut
}

// A job is a group of districts that share a pool of simulations.
type job struct {
	number    int    // from 1, by first appearance
	key       string // names the job's random stream
	treated   years
	districts []*district
}

const maxLogitSD = 50

// readDistricts reads the data, and settles the start year if that is open.
func (p *parameters) readDistricts(log *table.Log) (districts []*district) {
	schema := table.Schema{Required: []string{"IUCodes", "Logit", "Sds", "start_MDA", "last_MDA"}}
	groupBy := p.GroupBy
	if groupBy == nil {
		groupBy = []string{"Scenario"}
		schema.Optional = groupBy
	}
	schema.Required = lo.UniqBy(append(schema.Required, p.GroupBy...), table.Key)
	t := table.Open(p.dataFile, log, schema)
	code, logit, sd := t.Column("IUCodes"), t.Column("Logit"), t.Column("Sds")
	first, last := t.Column("start_MDA"), t.Column("last_MDA")
	lines, earliest := map[string]int{}, p.EndYear
	var files safename.Set
	for t.Next() {
		d := &district{Code: t.Name(code), Logit: t.Float(logit), SD: t.Float(sd), Treated: readYears(t, first, last)}
		for _, name := range groupBy {
			d.Keys = append(d.Keys, readKey(t, t.Column(name)))
		}
		if line := lines[d.Code]; line > 0 && d.Code != "" {
			t.Fault(code, "line %d has the same code", line)
		}
		lines[d.Code] = t.Line()
		if d.SD < 0 || d.SD > maxLogitSD {
			t.Fault(sd, "expected the standard deviation of a logit, from 0 to %d", maxLogitSD)
		}
		if d.Treated.First > 0 {
			earliest = min(earliest, d.Treated.First)
			if d.Treated.First < p.StartYear {
				t.Fault(first, "is before start_year, %d", p.StartYear)
			}
		}
		if d.Treated.Last > p.EndYear {
			t.Warn(last, "rounds after %d are not given; a schedule sets those", p.EndYear)
		}
		d.file = files.Add(d.Code)
		districts = append(districts, d)
	}
	if len(districts) == 0 && t.Complete() {
		t.Fault(table.Column{}, "there are no districts")
	}
	if p.StartYear == 0 {
		p.StartYear = earliest - 1
	}
	return districts
}

// readKey returns a cell to group by, in which 1 and 1.0 are the same.
func readKey(t *table.Reader, c table.Column) string {
	if x, err := t.Number(t.Text(c)); err == nil && math.Abs(x) < 1e15 {
		return strconv.FormatFloat(x, 'f', -1, 64)
	}
	return t.Text(c)
}

// group sorts districts into jobs, by years of treatment, keys and level.
func group(districts []*district, cuts []float64) (jobs []*job) {
	byKey := map[string]*job{}
	for _, d := range districts {
		d.mean = meanPercent(d.Logit, d.SD)
		// A mean that is a cut but for rounding belongs above it; 100 is no cut at all.
		below, _ := slices.BinarySearch(cuts, min(d.mean+1e-9, 100))
		if d.level = below + 1; below == len(cuts) {
			continue
		}
		key := fmt.Sprintf("%d %d %d %q", d.Treated.First, d.Treated.Last, d.level, d.Keys)
		if byKey[key] == nil {
			byKey[key] = &job{number: len(jobs) + 1, key: key, treated: d.Treated}
			jobs = append(jobs, byKey[key])
		}
		d.job = byKey[key]
		d.job.districts = append(d.job.districts, d)
	}
	return jobs
}

func percent(logit float64) float64 { return 100 / (1 + math.Exp(-logit)) }

// meanPercent integrates over a normal logit by the trapezoidal rule, which is
// exact to rounding once a step is small beside both curves.
func meanPercent(logit, sd float64) float64 {
	step, sum := 0.4/max(sd, 1), percent(logit)
	for k := 1.0; k*step < 9; k++ {
		z := k * step
		sum += (percent(logit+sd*z) + percent(logit-sd*z)) * math.Exp(-z*z/2)
	}
	return sum * step / math.Sqrt(2*math.Pi)
}
