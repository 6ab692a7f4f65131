package polytope

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// A Gaussian has mean zero and covariance L·L'.
type Gaussian interface {
	// Colour replaces w by L·w, and ColourTransposed by L'·w.
	Colour(w []float64)
	ColourTransposed(w []float64)
}

// A Chain draws from a Gaussian that is confined to some slabs.
//
// Equations are met by conditioning. A fresh draw that falls within the other slabs is taken as it is, so draws are
// independent where the limits do not matter. Otherwise the last draw moves by Hamiltonian dynamics, which for a
// Gaussian are ellipses that bounce off the walls (the exact method of Pakman and Paninski). Both moves leave the
// confined distribution as it is.
type Chain struct {
	gaussian         Gaussian
	rng              *rand.Rand
	equations, walls []face
	// x is the last draw, and position and velocity those of the move under way.
	x, position, velocity []float64
	mixed                 bool // whether x has forgotten the origin
}

// A face is a slab, with the direction in which the Gaussian moves per unit of the slab's sum.
type face struct {
	Slab
	direction []float64
}

// NewChain returns a chain in n dimensions. The origin must be within the slabs.
func NewChain(g Gaussian, n int, slabs []Slab, rng *rand.Rand) *Chain {
	c := &Chain{gaussian: g, rng: rng, x: make([]float64, n), position: make([]float64, n), velocity: make([]float64, n)}
	for _, s := range slabs {
		f := face{Slab: s}
		if s.Lower != s.Upper {
			c.walls = append(c.walls, f)
		} else if c.orient(&f) {
			c.equations = append(c.equations, f)
		}
	}
	return c
}

// orient finds a face's direction, and reports whether the equations leave the face's sum free to move.
func (c *Chain) orient(f *face) bool {
	if f.direction == nil {
		d := make([]float64, len(c.x))
		for k, i := range f.Index {
			d[i] += f.Weights[k]
		}
		c.gaussian.ColourTransposed(d)
		unconditional := floats.Dot(d, d)
		c.gaussian.Colour(d)
		c.condition(d)
		f.direction = d[:0]
		if variance := f.At(d); variance > 1e-11*unconditional {
			floats.Scale(1/variance, d)
			f.direction = d
		}
	}
	return len(f.direction) > 0
}

func (c *Chain) condition(x []float64) {
	for k := range c.equations {
		e := &c.equations[k]
		floats.AddScaled(x, -e.At(x), e.direction)
	}
}

func (c *Chain) fresh(x []float64) {
	for i := range x {
		x[i] = c.rng.NormFloat64()
	}
	c.gaussian.Colour(x)
	c.condition(x)
}

// Next returns the next draw, which is valid until the next call.
func (c *Chain) Next() []float64 {
	const tries, burnIn, thinning = 4, 20, 3
	for range tries {
		if c.fresh(c.position); c.contains(c.position) {
			copy(c.x, c.position)
			c.mixed = true
			return c.x
		}
	}
	moves := thinning
	if !c.mixed {
		moves, c.mixed = burnIn, true
	}
	for range moves {
		c.move()
	}
	return c.x
}

func (c *Chain) contains(x []float64) bool {
	for k := range c.walls {
		if at := c.walls[k].At(x); at < c.walls[k].Lower || at > c.walls[k].Upper {
			return false
		}
	}
	return true
}

// move follows a quarter of a period, after which a path that meets no wall is independent of its start. A path that
// is caught between walls is given up, and shorter ones are tried.
func (c *Chain) move() {
	for duration := math.Pi / 2; duration > 1e-6; duration /= 16 {
		copy(c.position, c.x)
		c.fresh(c.velocity)
		if c.travel(duration) {
			copy(c.x, c.position)
			return
		}
	}
}

func (c *Chain) travel(duration float64) bool {
	for range 200 + 20*len(c.walls) {
		var hit *face
		t := duration
		for k := range c.walls {
			w := &c.walls[k]
			at, speed := w.At(c.position), w.At(c.velocity)
			if first := min(timeToReach(at, speed, w.Upper), timeToReach(-at, -speed, -w.Lower)); first < t && c.orient(w) {
				hit, t = w, first
			}
		}
		sin, cos := math.Sincos(t)
		for i, x := range c.position {
			c.position[i], c.velocity[i] = x*cos+c.velocity[i]*sin, c.velocity[i]*cos-x*sin
		}
		if hit == nil {
			return true
		}
		floats.AddScaled(c.velocity, -2*hit.At(c.velocity), hit.direction)
		duration -= t
	}
	return false
}

// timeToReach returns the first t >= 0 at which at·cos(t) + speed·sin(t) rises through a limit that is at least 0.
func timeToReach(at, speed, limit float64) float64 {
	squared := at*at + speed*speed
	if squared <= limit*limit || speed <= 0 && at >= 0 {
		return math.Inf(1) // never, or not within a quarter of a period
	}
	phase := math.Atan2(speed, at)
	if phase < 0 {
		phase += 2 * math.Pi
	}
	return max(phase-math.Acos(min(limit/math.Sqrt(squared), 1)), 0)
}
