package sample_test

import (
	"context"
	"fmt"
	"log"

	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/priors"
	"github.com/epicascade/epicascade/sample"
)

// No row speaks of the oldest age, so the Hessian is singular. The default method draws all the same, and says so.
func ExampleDraw() {
	ctx := context.Background()
	prior := priors.Point{Value: priors.Prior{Mean: 0.01, Lower: new(1e-9), Upper: new(1.0)}}
	model := &dismod.Model{
		Smoothings: []priors.Smoothing{priors.NewSmoothing("iota", []float64{50, 100}, []float64{2000}, prior)},
		Rates:      dismod.Rates{dismod.Iota: {Parent: "iota"}},
		Data: []dismod.Datum{{
			Row:     dismod.Row{Integrand: dismod.Sincidence, Age: dismod.At(50), Time: dismod.At(2000)},
			Density: priors.Gaussian, Value: 0.02, Std: 0.002,
		}},
	}
	problem, err := dismod.Compile(model)
	if err != nil {
		log.Fatal(err)
	}
	fit, err := problem.Fit(ctx, dismod.FitOptions{})
	if err != nil {
		log.Fatal(err)
	}
	result, err := sample.Draw(ctx, problem, fit, sample.Options{Count: 1000})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(result.Draws), "draws; undetermined:", result.Undetermined)
	// Output: 1000 draws; undetermined: [iota at age 100, time 2000]
}
