package trachoma

import "fmt"

const (
	usualCoverage = 0.8
	adherence     = 0.3 // the correlation of a person's attendance between rounds
	efficacy      = 0.85
	infantAge     = 26 // weeks; younger infants get a treatment half as effective
)

// A Round is one week of mass drug administration, in which nobody ages and no
// infection progresses.
type Round struct {
	Year int
	Week int // from 1 to 52
	// Coverage is the share treated among those of eligible age. Zero means 0.8.
	Coverage float64
	// Those aged from MinAge to just under MaxAge years are eligible. A MaxAge
	// of zero means no limit.
	MinAge, MaxAge float64
}

// A Schedule lists rounds in order of time.
type Schedule []Round

// Annual returns a round in the first week of each year from first to last.
func Annual(first, last int) Schedule {
	var s Schedule
	for year := first; year <= last; year++ {
		s = append(s, Round{Year: year, Week: 1})
	}
	return s
}

// Validate reports the first round that is impossible or out of order.
func (s Schedule) Validate() error {
	for i, r := range s {
		var fault string
		switch {
		case r.Year < 1 || r.Year > 9999:
			fault = "the year must be from 1 to 9999"
		case r.Week < 1 || r.Week > weeksPerYear:
			fault = "the week must be from 1 to 52"
		case !(r.Coverage >= 0 && r.Coverage <= 1):
			fault = fmt.Sprintf("coverage is %g, but must be a share from 0 to 1", r.Coverage)
		case !(r.MinAge >= 0 && (r.MaxAge == 0 || r.MaxAge > r.MinAge)):
			fault = fmt.Sprintf("%g to %g is not a range of ages", r.MinAge, r.MaxAge)
		case i > 0 && (r.Year-s[i-1].Year)*weeksPerYear+r.Week <= s[i-1].Week:
			fault = "it does not come after the round before"
		default:
			continue
		}
		return fmt.Errorf("the round in week %d of %d: %s", r.Week, r.Year, fault)
	}
	return nil
}

// treat simulates an MDA week.
func (p *Population) treat(r Round) {
	p.rounds++
	// Habits form at the usual coverage. Another coverage turns away some who
	// would have come, or reaches some who would not, so that it is met at once.
	reach := [2]float64{0, 1} // by willingness
	if r.Coverage != 0 {
		reach = [2]float64{max(r.Coverage-usualCoverage, 0) / (1 - usualCoverage), min(r.Coverage/usualCoverage, 1)}
	}
	perRound := 1 / (1 + float64(p.rounds-2)*adherence)
	var cured [slots]uint16
	n := 0
	for i := range size {
		willing := p.random.happens((usualCoverage*(1-adherence) + adherence*float64(p.taken[i])) * perRound)
		p.taken[i] += uint16(willing)
		// A cure does nothing to someone with neither infection nor load.
		who := &p.people[i]
		affected := less(p.now-1, int(who.clear)) | less(0, int(who.finalLoad))
		if who.isStepped {
			affected = 1
		}
		cured[n%slots] = uint16(i)
		n += affected & p.random.happens(reach[willing]*r.cureChance(p.now-int(p.born[i])))
	}
	for _, i := range cured[:n] {
		p.cure(int(i))
	}
}

func (r *Round) cureChance(age int) float64 {
	weeks := float64(age)
	switch {
	case weeks < r.MinAge*weeksPerYear, r.MaxAge > 0 && weeks >= r.MaxAge*weeksPerYear:
		return 0
	case age > infantAge:
		return efficacy
	case age < infantAge:
		return efficacy / 2
	}
	return 0 // the rules leave out the age itself
}

// cure ends infection and load; disease and the countdowns run on.
func (p *Population) cure(i int) {
	c := p.course(i)
	c.infected, c.load = false, 0
	p.book(i, -1)
	p.setCourse(i, c)
}
