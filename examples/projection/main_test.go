package main

import (
	"math"
	"testing"
)

func TestFitFollowsTheSurveysAndTreatmentHelps(t *testing.T) {
	outlooks, err := run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for l, o := range outlooks {
		if math.Abs(o.estimated-surveys[l].share) > 0.02 || math.Abs(o.fitted-o.estimated) > 0.01 || o.treated > o.untreated/2 || l > 0 && o.beta <= outlooks[l-1].beta {
			t.Errorf("%+v gives %+v", surveys[l], o)
		}
	}
}
