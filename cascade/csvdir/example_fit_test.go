package csvdir_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/epicascade/epicascade/cascade/csvdir"
)

// A first look at the root, and then the rest of the tree, which keeps the root's fits.
func ExampleFit() {
	out, err := os.MkdirTemp("", "results")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(out)

	for _, depth := range []*int{new(0), nil} {
		opts := csvdir.Options{Out: out, MaxDepth: depth, NoDatabases: true}
		opts.Progress = func(p csvdir.Progress) {
			if p.Outcome.HasResults() && p.Job.Node == "Country" {
				fmt.Println("fitted", p.Job)
			}
		}
		folder, err := csvdir.Fit(context.Background(), "../../examples/study", opts)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("failures:", folder.Result.Err())
	}
	// Unordered output:
	// fitted Country.both
	// fitted Country.female
	// fitted Country.male
	// failures: <nil>
	// failures: <nil>
}
