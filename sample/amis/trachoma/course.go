package trachoma

import "math"

const (
	latentWeeks = 2
	maxRung     = math.MaxUint8 // by then the load is 3e-13 of a first infection's
	steadyRung  = 31            // by then the durations have reached their limits
	loadUnit    = 1 << 40       // loads are integers, so that running sums do not drift
)

// A course is a person's state in the terms of the model's weekly rules.
type course struct {
	infected, diseased bool
	exposed            bool  // marked as newly infected in the present week
	infections         uint8 // the rung reached on the ladder of infections
	load               uint8 // the rung whose load the person carries, or 0 for none

	latent, infectious, diseasedOnly uint8 // countdowns in weeks; 0 is idle
}

// A constitution holds the lengths in weeks of the periods of a first infection.
type constitution struct {
	infectious, diseasedOnly uint8
}

// step applies one ordinary week's rules for load, countdowns and infection.
func (c *course) step(base constitution) {
	if c.diseased {
		c.load = 0
		if c.infected {
			c.load = c.infections
		}
	}
	onset, cleared, healed := countDown(&c.latent), countDown(&c.infectious), countDown(&c.diseasedOnly)
	if c.exposed {
		c.exposed, c.infected, c.latent = false, true, latentWeeks
		c.infections = nextRung(c.infections)
	}
	if onset {
		c.diseased, c.infectious = true, infectiousWeeks.at(base.infectious, c.infections)
	}
	if cleared {
		c.infected, c.diseasedOnly = false, diseasedOnlyWeeks.at(base.diseasedOnly, c.infections)
	}
	if healed {
		c.diseased = false
	}
}

// quiet reports whether nothing but healing lies ahead, short of a new infection.
func (c *course) quiet() bool {
	return !c.infected && c.latent == 0 && c.infectious == 0 && (!c.diseased || c.diseasedOnly > 0)
}

func countDown(weeks *uint8) (expired bool) {
	left := *weeks
	*weeks = left - min(left, 1)
	return left == 1
}

func nextRung(rung uint8) uint8 { return rung + uint8(less(int(rung), maxRung)) }

// durations holds the length of a period by its base length and the rung.
type durations [outcomes][steadyRung + 1]uint8

func (d *durations) at(base, rung uint8) uint8 {
	beyond := uint8(-less(steadyRung, int(rung)))
	return d[base%outcomes][(rung|beyond)&steadyRung]
}

var (
	infectiousWeeks   = newDurations(11, 0.45)
	diseasedOnlyWeeks = newDurations(1, 0.3)
	loadOf            = newLoads()
)

func newDurations(limit, decay float64) (d durations) {
	for base := range d {
		for rung := range d[base] {
			weeks := limit + (float64(base)-limit)*math.Exp(-decay*float64(max(rung, 1)-1))
			// Zero would mean idle. It takes a base of 0, whose chance is 4e-13.
			d[base][rung] = uint8(max(math.Round(weeks), 1))
		}
	}
	return d
}

func newLoads() (loads [maxRung + 1]int64) {
	for rung := 1; rung <= maxRung; rung++ {
		loads[rung] = int64(math.Round(loadUnit * math.Exp(-0.114*float64(rung-1))))
	}
	return loads
}
