package summary_test

import (
	"context"
	"fmt"
	"log"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/cascade/summary"
)

func ExampleTables_Aggregates() {
	ctx := context.Background()
	spec, err := csvdir.Read("../../examples/study")
	if err != nil {
		log.Fatal(err)
	}
	result, err := cascade.Fit(ctx, spec, cascade.Options{})
	if err != nil {
		log.Fatal(err)
	}
	tables, err := summary.New(result, summary.Query{Times: []float64{2020}}, summary.Options{})
	if err != nil {
		log.Fatal(err)
	}
	aggregates, err := tables.Aggregates(ctx)
	if err != nil {
		log.Fatal(err)
	}
	for _, a := range aggregates {
		if a.Node == "Country" && a.Sex == cascade.Both && a.Measure == "prevalence" && !a.Standardised {
			fmt.Printf("%.0f%% of %.0f million people in %d districts\n", 100*a.Rate.Value, a.Population/1e6, a.Places)
		}
	}
	// Output: 5% of 14 million people in 9 districts
}
