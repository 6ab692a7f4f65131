// Recipe fits the example study with a step of its own, which holds out outliers. Run it from the repository's root.
package main

import (
	"context"
	"fmt"
	"log"
	"math"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
)

// trim holds out the worst row and fits again, until none is more than four standard deviations from the fit.
func trim(ctx context.Context, e *cascade.Estimation) error {
	problem, err := e.Problem()
	if err != nil {
		return err
	}
	residuals, err := problem.Residuals(e.Fit.Values, nil)
	if err != nil {
		return err
	}
	worst, largest := -1, 4.0
	for k, row := range problem.Subset() {
		if size := math.Abs(residuals.Data[k].Residual); size > largest && !e.Model().Data[row].HoldOut {
			worst, largest = row, size
		}
	}
	if worst < 0 {
		return nil
	}
	e.Edit().Data[worst].HoldOut = true
	e.Warn("held out row %d, %.1f standard deviations from the fit", e.Rows()[worst], largest)
	if err := cascade.FitBoth().Run(ctx, e); err != nil {
		return err
	}
	return trim(ctx, e)
}

func fit(ctx context.Context, spec *cascade.Spec) (*cascade.Result, error) {
	spec.Recipe = cascade.Recipe{cascade.FitBoth(), {Name: "trim", Run: trim}, cascade.Draws()}
	spec.HandOff = cascade.Shift{} // Joint would use every row before any step could trim it
	return cascade.Fit(ctx, spec, cascade.Options{Progress: func(e cascade.Event) {
		if e.Outcome != cascade.Pending {
			fmt.Println(e.Job, e.Outcome, e.Error, e.Warnings)
		}
	}})
}

func main() {
	spec, err := csvdir.Read("examples/study")
	if err != nil {
		log.Fatal(err)
	}
	if _, err := fit(context.Background(), spec); err != nil {
		log.Fatal(err)
	}
}
