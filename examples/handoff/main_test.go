package main

import (
	"math"
	"testing"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
)

func TestALeafFitsItsDataUnderStudentPriors(t *testing.T) {
	estimate, err := fit(t.Context(), "../study")
	if err != nil {
		t.Fatal(err)
	}
	problem, err := estimate.Source.Problem()
	if err != nil {
		t.Fatal(err)
	}
	i, _ := problem.Index(dismod.Key{Kind: dismod.ParentRate, Rate: dismod.Iota, Point: 5})
	if prior := problem.Variables()[i].Prior; estimate.From.Node != "Highlands" || prior.Density != priors.LogStudents || prior.Nu != 4 {
		t.Errorf("%v has the prior %+v", estimate.From, prior)
	}
	residuals, err := problem.Residuals(estimate.Point, nil)
	if err != nil {
		t.Fatal(err)
	}
	squares := 0.0
	for _, row := range residuals.Data {
		squares += row.Residual * row.Residual
	}
	if rms := math.Sqrt(squares / float64(len(residuals.Data))); !(rms < 1.3) {
		t.Errorf("the residuals have the root mean square %v", rms)
	}
}
