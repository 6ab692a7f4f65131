package main

import (
	"slices"
	"testing"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
)

func TestAnOutlierIsHeldOut(t *testing.T) {
	spec, err := csvdir.Read("../study")
	if err != nil {
		t.Fatal(err)
	}
	const outlier = 1
	spec.Model.Data[outlier].Value *= 3
	job := cascade.JobID{Node: spec.Model.Data[outlier].Node, Sex: cascade.Female}
	spec.Goals = []string{job.Node}
	result, err := fit(t.Context(), spec)
	if err != nil {
		t.Fatal(err)
	}
	e, err := result.Estimation(job)
	if err != nil {
		t.Fatal(err, result.Err())
	}
	var held []int
	for i, row := range e.Model().Data {
		if row.HoldOut {
			held = append(held, e.Rows()[i])
		}
	}
	if !slices.Equal(held, []int{outlier}) {
		t.Errorf("the rows %v are held out", held)
	}
}
