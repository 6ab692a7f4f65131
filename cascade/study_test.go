package cascade_test

import (
	"compress/gzip"
	"encoding/csv"
	"math"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/dismod"
)

const mediumStudy = "../../shared/bench/medium1"

// A truth has the true prevalence and incidence of one place at ages 20 to 90.
type truth struct {
	rows   []dismod.Row
	values []float64
}

func readMediumTruth(t *testing.T) map[cascade.JobID]truth {
	file, err := os.Open(mediumStudy + "/truth.csv.gz")
	if err != nil {
		t.Skip("the shared studies are missing:", err)
	}
	defer file.Close()
	records := must(csv.NewReader(must(gzip.NewReader(file))(t)).ReadAll())(t)
	truths := map[cascade.JobID]truth{}
	for _, record := range records[1:] {
		text := func(column string) string { return record[slices.Index(records[0], column)] }
		number := func(column string) float64 { return must(strconv.ParseFloat(text(column), 64))(t) }
		row := dismod.Row{Age: dismod.At(number("age")), Time: dismod.At(number("time"))}
		if err := row.Integrand.UnmarshalText([]byte(text("integrand_name"))); err != nil {
			t.Fatal(err)
		}
		if row.Integrand != dismod.MtExcess && row.Age.Lower >= 20 && row.Age.Lower <= 90 {
			id := cascade.JobID{Node: text("node_name"), Sex: cascade.Sex(text("sex"))}
			truths[id] = truth{append(truths[id].rows, row), append(truths[id].values, number("value"))}
		}
	}
	return truths
}

func TestEveryHandOffRecoversTheMediumStudy(t *testing.T) {
	truths := readMediumTruth(t)
	spec := must(csvdir.Read(mediumStudy))(t)
	spec.Split.Only = female // half the work
	for _, handOff := range []cascade.HandOff{cascade.Shift{}, cascade.MLE{}, cascade.Values{}, cascade.AsData{}, cascade.Smoothing{}} {
		spec.HandOff = handOff
		result := fitSpec(t, spec)
		squares, count := 0.0, 0.0
		for _, job := range result.Plan.Jobs[1:] {
			if len(job.ChildNodes) > 0 || job.Rows == 0 {
				continue
			}
			estimate := must(result.Estimate(job.ID.Node, job.ID.Sex))(t)
			estimate.Draws = nil
			for i, value := range must(estimate.Predict(truths[job.ID].rows))(t).Fit {
				miss := math.Log(value / truths[job.ID].values[i])
				squares, count = squares+miss*miss, count+1
			}
		}
		if rms := math.Sqrt(squares / count); !(rms < 0.2) {
			t.Errorf("%T: the error at leaves with data is %.3f", handOff, rms)
		}
	}
}
