package main

import (
	"math"
	"testing"
)

func TestEstimatesFollowTheSurveys(t *testing.T) {
	got, err := run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	sweden := got["Sweden"]
	for country, surveyed := range map[string]float64{"Denmark": 0.135, "Norway": 0.100} {
		if i := got[country]; math.Abs(i.Value/surveyed-1) > 0.05 || sweden.Upper/sweden.Lower < 2*i.Upper/i.Lower-1 {
			t.Errorf("%s has %v for a survey of %v, and Sweden, without one, %v", country, i, surveyed, sweden)
		}
	}
}
