package amis_test

import (
	"context"
	"fmt"
	"log"

	"github.com/epicascade/epicascade/sample/amis"
)

// An SIS infection settles at a prevalence of 1 - 1/R0, so prevalences of one
// half and three quarters mean an R0 of 2 and 4.
func Example() {
	problem := amis.Problem{
		Prior: amis.Uniform{{Min: 1, Max: 10}},
		Simulate: func(_ context.Context, r0 []float64, _ uint64, prevalence []float64) error {
			prevalence[0] = 1 - 1/r0[0]
			return nil
		},
		Map: []amis.Location{
			{Name: "North", Samples: [][]float64{{0.49, 0.50, 0.51}}},
			{Name: "South", Samples: [][]float64{{0.74, 0.75, 0.76}}},
		},
	}
	result, err := amis.Run(context.Background(), problem, amis.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for l, location := range problem.Map {
		posterior, err := result.Posterior(l)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: R0 %.1f\n", location.Name, posterior.Parameter(0).Median())
	}
	// Output:
	// North: R0 2.0
	// South: R0 4.0
}
