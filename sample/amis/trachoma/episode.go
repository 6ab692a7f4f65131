package trachoma

import "math"

// Left alone, an infection runs a course that is known on the day it begins.
// So it is worked out once, as an episode, and its two changes of load are
// entered in a ledger of the weeks to come; the person then costs nothing until
// the next exposure. A cure leaves countdowns running in ways that an episode
// cannot describe, and such people are stepped by the weekly rules until quiet.

// A person holds the latest episode. Times are values of Population.now, and
// each change has happened by the end of the week given.
type person struct {
	onset   int16 // latency ends
	clear   int16 // infection ends
	healthy int16 // disease ends: at heal, or at oldHeal if that cuts it short
	heal    int16 // the diseased-only countdown ends
	oldHeal int16 // that of the episode before ends, unless clear restarts it first

	wasDiseased uint8 // 1 if infected while diseased
	infections  uint8
	// The load is priorLoad, then peakLoad from the week of rise, then
	// finalLoad from the week after clear.
	priorLoad, peakLoad, finalLoad uint8

	group     uint8
	isStepped bool // if so, the course has the state, and clear and healthy mirror it
	base      constitution
}

// horizon exceeds the length of any episode.
const horizon = 256

// A ledger holds the total load of each age group and its coming changes.
type ledger struct {
	load    [4]int64
	pending [horizon][4]int64
}

// riseWeek is when the load follows an infection. For someone who stays diseased
// that is the week after exposure, and otherwise the week after onset.
func riseWeek(exposure, oldHeal, wasDiseased int) int {
	return exposure + 1 + latentWeeks*(1-wasDiseased&less(exposure, oldHeal))
}

func (who *person) rise() int {
	return riseWeek(int(who.onset)-latentWeeks, int(who.oldHeal), int(who.wasDiseased))
}

// diseasedAfter is 1 if the person is diseased at the end of a week.
func (who *person) diseasedAfter(week int) int {
	latent := less(week, int(who.onset))
	return latent&int(who.wasDiseased)&less(week, int(who.oldHeal)) | (1-latent)&less(week, int(who.healthy))
}

// infect begins an episode for those hit in the present week.
func (p *Population) infect(hits []uint16) {
	for _, i := range hits {
		if who := &p.people[i%slots]; who.isStepped {
			p.courses[i%slots].exposed = true
		} else if int(who.clear) < p.now { // and so not hit twice
			p.begin(who, p.now)
		}
	}
}

// begin plans and books the episode of someone infected in the week now.
func (l *ledger) begin(who *person, now int) {
	onset := now + latentWeeks
	oldHeal, wasDiseased := int(who.heal), less(now-1, int(who.healthy))
	rung := nextRung(who.infections)
	prior, peak := who.finalLoad, rung
	if oldHeal == onset && wasDiseased == 0 { // disease ends as it begins, so the load never moves
		peak = prior
	}
	who.onset, who.oldHeal, who.wasDiseased = int16(onset), int16(oldHeal), uint8(wasDiseased)
	who.infections, who.priorLoad, who.peakLoad = rung, prior, peak
	group := who.group % 4
	l.pending[uint8(riseWeek(now, oldHeal, wasDiseased))][group] += loadOf[peak] - loadOf[prior]

	cleared := onset + int(infectiousWeeks.at(who.base.infectious, rung))
	heal := cleared + int(diseasedOnlyWeeks.at(who.base.diseasedOnly, rung))
	// The old countdown runs on. If it ends during the infectious period it
	// ends the disease, and the load, which only disease updates, stays.
	cutShort := -(less(onset-1, oldHeal) & less(oldHeal, cleared+1))
	final := peak & uint8(cutShort)
	who.clear, who.heal, who.healthy, who.finalLoad = int16(cleared), int16(heal), int16(heal^(heal^oldHeal)&cutShort), final
	l.pending[uint8(cleared+1)][group] += loadOf[final] - loadOf[peak]
}

// progress brings loads and courses to the end of the present week.
func (p *Population) progress() {
	due := &p.pending[uint8(p.now)]
	p.load[0] += due[0]
	p.load[1] += due[1]
	p.load[2] += due[2]
	*due = [4]int64{}

	kept := 0
	for _, i := range p.stepped[:p.nStep] {
		who, c := &p.people[i%slots], &p.courses[i%slots]
		before := c.load
		c.step(who.base)
		if c.quiet() {
			p.load[who.group%4] -= loadOf[before]
			p.rest(who, c)
			continue
		}
		p.load[who.group%4] += loadOf[c.load] - loadOf[before]
		who.mirror(c)
		p.stepped[kept%slots] = i
		kept++
	}
	p.nStep = kept
}

// mirror lets exposure and surveys read a stepped person like any other.
func (who *person) mirror(c *course) {
	who.onset, who.clear, who.healthy = 0, 0, 0
	if c.infected {
		who.clear = math.MaxInt16
	}
	if c.diseased {
		who.healthy = math.MaxInt16
	}
}

// course returns the state of person i at the end of the present week.
func (p *Population) course(i int) course {
	who, now := &p.people[i], p.now
	if who.isStepped {
		return p.courses[i]
	}
	left := func(due int16) uint8 { return uint8(max(int(due)-now, 0)) }
	c := course{
		infected:     now < int(who.clear),
		diseased:     who.diseasedAfter(now) == 1,
		infections:   who.infections,
		load:         p.loadRung(i),
		latent:       left(who.onset),
		diseasedOnly: left(who.heal),
	}
	if c.infected {
		c.diseasedOnly = left(who.oldHeal)
	}
	if c.latent == 0 {
		c.infectious = left(who.clear)
	}
	return c
}

func (p *Population) loadRung(i int) uint8 {
	switch who := &p.people[i]; {
	case who.isStepped:
		return p.courses[i].load
	case p.now > int(who.clear):
		return who.finalLoad
	case p.now >= who.rise():
		return who.peakLoad
	default:
		return who.priorLoad
	}
}

// book adds person i's present and coming load to the ledger, or with a sign
// of -1 takes it out.
func (p *Population) book(i int, sign int64) {
	who := &p.people[i]
	group := who.group % 4
	p.load[group] += sign * loadOf[p.loadRung(i)]
	if who.isStepped || p.now > int(who.clear) {
		return
	}
	if rise := who.rise(); rise > p.now {
		p.pending[uint8(rise)][group] += sign * (loadOf[who.peakLoad] - loadOf[who.priorLoad])
	}
	p.pending[uint8(who.clear+1)][group] += sign * (loadOf[who.finalLoad] - loadOf[who.peakLoad])
}

// setCourse gives person i, who is not in the ledger, a new state, and books it.
func (p *Population) setCourse(i int, c course) {
	who := &p.people[i]
	if !who.isStepped {
		if c.quiet() {
			p.rest(who, &c)
			return
		}
		who.isStepped = true
		p.stepped[p.nStep] = uint16(i)
		p.nStep++
	}
	p.courses[i] = c
	who.mirror(&c)
	p.load[who.group%4] += loadOf[c.load]
}

// rest books a quiet course as an episode whose infection has just ended.
func (p *Population) rest(who *person, c *course) {
	now := int16(p.now)
	who.isStepped = false
	who.onset, who.clear, who.healthy, who.heal = 0, now, now, now+int16(c.diseasedOnly)
	who.infections, who.priorLoad, who.peakLoad, who.finalLoad = c.infections, c.load, c.load, c.load
	p.load[who.group%4] += loadOf[c.load]
	if c.diseased {
		who.healthy, who.finalLoad = who.heal, 0
		p.pending[uint8(now+1)][who.group%4] -= loadOf[c.load]
	}
}
