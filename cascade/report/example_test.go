package report_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/cascade/report"
	"github.com/epicascade/epicascade/cascade/summary"
)

func ExamplePlot() {
	ctx := context.Background()
	spec, err := csvdir.Read("../../examples/study")
	if err != nil {
		log.Fatal(err)
	}
	result, err := cascade.Fit(ctx, spec, cascade.Options{})
	if err != nil {
		log.Fatal(err)
	}
	tables, err := summary.New(result, summary.Query{}, summary.Options{})
	if err != nil {
		log.Fatal(err)
	}
	var picture strings.Builder // or a file
	plot := report.Plot{Node: "Port", Sex: cascade.Male, Time: new(2015.0)}
	if err := plot.Write(ctx, &picture, tables, report.SVG); err != nil {
		log.Fatal(err)
	}
	fmt.Println(strings.Contains(picture.String(), "Port, male, 2015"))
	// Output: true
}
