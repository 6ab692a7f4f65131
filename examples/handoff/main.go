// Handoff fits the example study with a hand-off of its own. Run it from the repository's root.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

// heavyTails hands each rate down as a Student prior, which lets a child's own data overrule its parent.
type heavyTails struct{ nu float64 }

func (h heavyTails) HandDown(parent, child *cascade.Estimation) error {
	transfers, err := parent.Transfers(child)
	for _, t := range transfers {
		for k := range t.Prior.Points {
			prior := &t.Prior.Points[k].Value
			*prior = prior.Recentre(t.Fit[k], t.At(k), 2)
			if prior.Density == priors.LogGaussian {
				prior.Density, prior.Nu = priors.LogStudents, h.nu
			}
		}
	}
	return err
}

func fit(ctx context.Context, dir string) (*cascade.Estimate, error) {
	spec, err := csvdir.Read(dir)
	if err != nil {
		return nil, err
	}
	spec.HandOff, spec.Goals = heavyTails{nu: 4}, []string{"Highlands"}
	result, err := cascade.Fit(ctx, spec, cascade.Options{})
	if err != nil {
		return nil, err
	}
	if err := result.Err(); err != nil {
		return nil, err
	}
	return result.Estimate("Highlands", cascade.Female)
}

func main() {
	estimate, err := fit(context.Background(), "examples/study")
	if err != nil {
		log.Fatal(err)
	}
	prevalence, err := estimate.At(dismod.Prevalence, 70, 2010)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("prevalence among women of 70 in Highlands:", prevalence)
}
