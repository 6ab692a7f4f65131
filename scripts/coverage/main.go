// Command coverage fits studies in memory and scores their 95% intervals.
//
//	go run ./scripts/coverage [-shift] FOLDER...
//
// A folder with a truth.csv (node_name, sex, integrand_name, age, time, value) is scored on prevalence and Sincidence at
// ages 20 to 90, and on the mean prevalence of the leaves under each child of the root. Any other is scored on the
// predictive intervals of its held-out rows. The scores are pooled over the folders.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
)

func main() {
	log.SetFlags(0)
	shift := flag.Bool("shift", false, "use the at_cascade hand-off in place of the joint one")
	levels := flag.Bool("levels", false, "let places differ only by the modeller's child effects")
	flag.Parse()
	var handOff cascade.HandOff = cascade.Joint{LevelsOnly: *levels}
	if *shift {
		handOff = nil
	}
	s := scores{}
	for _, folder := range flag.Args() {
		if err := s.addStudy(folder, handOff); err != nil {
			log.Fatalf("%s: %v", folder, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s)) {
		g := s[name]
		fmt.Printf("%-22s points %6.0f error %.3f coverage %.3f width %.2f score %.2f\n",
			name, g.points, math.Sqrt(g.squares/g.points), g.covered/g.points, g.width/g.points, g.score/g.points)
	}
}

// scores holds sums by group.
type scores map[string]struct{ points, squares, covered, width, score float64 }

// add scores an interval. The interval score is its width plus 40 times any miss.
func (s scores) add(i cascade.Interval, truth float64, groups ...string) {
	for _, name := range groups {
		g, miss := s[name], max(i.Lower-truth, truth-i.Upper, 0)
		g.points++
		g.squares += (i.Value - truth) * (i.Value - truth)
		g.width += i.Upper - i.Lower
		g.score += i.Upper - i.Lower + 40*miss
		if miss == 0 {
			g.covered++
		}
		s[name] = g
	}
}

func (s scores) addStudy(folder string, handOff cascade.HandOff) error {
	spec, err := csvdir.Read(folder)
	if err != nil {
		return err
	}
	if handOff != nil {
		spec.HandOff, spec.Freeze.Type = handOff, cascade.FreezeDefault
	}
	result, err := cascade.Fit(context.Background(), spec, cascade.Options{})
	if err != nil {
		return err
	}
	if err := result.Err(); err != nil {
		return err
	}
	for _, job := range result.Plan.Jobs {
		if record, _ := result.Store.Load(job.ID); record != nil && len(record.Warnings) > 0 {
			log.Printf("%s: %v: %s", folder, job.ID, strings.Join(record.Warnings, "; "))
		}
	}
	truth := filepath.Join(folder, "truth.csv")
	if _, err := os.Stat(truth); err != nil {
		return s.addHeldOut(result)
	}
	return s.addTruth(result, truth)
}
