package optimize

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A linearRow costs weight times the distance of a linear function from [lower, upper]. The weight is infinite for a
// constraint; it is finite only where lower = upper, for a kink.
type linearRow struct {
	variables            []int
	slopes               []float64
	lower, upper, weight float64
}

// at returns the function's value, and the size of the numbers that were added to get it.
func (r *linearRow) at(d []float64) (value, size float64) {
	for k, j := range r.variables {
		term := r.slopes[k] * d[j]
		value, size = value+term, size+math.Abs(term)
	}
	return value, size
}

// quadratic minimises d'Bd/2 + g'd plus the costs of its rows, by the dual active-set method of Goldfarb and Idnani
// (1983) with bounded multipliers. It works on y = L'd, where B = L L'.
type quadratic struct {
	factor cholesky
	rows   []linearRow
	// scales holds, for each row, about the change in its value over one unit of y.
	scales      []float64
	multipliers []float64
	y, step     []float64
	held        []heldRow
	isHeld      []bool
	ignored     []bool
	spare       [][]float64
	shift       []float64
}

// A heldRow is kept on one of its ends.
type heldRow struct {
	row      int
	min, max float64   // of its multiplier
	normal   []float64 // L⁻¹ times the row's slopes
	// basis is the unit part of normal that is orthogonal to the rows before; coordinates gives normal in those bases.
	basis, coordinates []float64
}

// solve sets step and multipliers, given the factor, and reports whether the constraints can be met.
func (q *quadratic) solve(b, g []float64) bool {
	n, m := len(g), len(q.rows)
	for len(q.held) > 0 {
		q.release(len(q.held) - 1)
	}
	q.multipliers, q.scales = resize(q.multipliers, m), resize(q.scales, m)
	q.isHeld, q.ignored = slices.Grow(q.isHeld[:0], m)[:m], slices.Grow(q.ignored[:0], m)[:m]
	clear(q.isHeld)
	clear(q.ignored)
	q.y, q.step = resize(q.y, n), resize(q.step, n)
	floats.ScaleTo(q.y, -1, g)
	for i := range q.rows {
		r := &q.rows[i]
		if !math.IsInf(r.weight, 1) {
			q.multipliers[i] = math.Copysign(r.weight, -r.upper) // most kinks stay on their side
		}
		for k, j := range r.variables {
			q.y[j] -= q.multipliers[i] * r.slopes[k]
			q.scales[i] += r.slopes[k] * r.slopes[k] / b[j*n+j]
		}
		q.scales[i] = max(math.Sqrt(q.scales[i]), 1e-150)
	}
	q.factor.solveLower(q.y)
	for range 100 + 20*(n+m) {
		copy(q.step, q.y)
		q.factor.solveUpper(q.step)
		row, excess := q.worstRow()
		if row < 0 {
			return allFinite(q.step...)
		}
		if !q.mend(row, excess) {
			return false
		}
	}
	return false
}

// worstRow returns the row furthest from agreeing with its multiplier, or -1, and its signed distance from its end.
func (q *quadratic) worstRow() (row int, excess float64) {
	row, worst := -1, 0.0
	for i := range q.rows {
		if q.isHeld[i] || q.ignored[i] {
			continue
		}
		r := &q.rows[i]
		value, size := r.at(q.step)
		over := value - min(max(value, r.lower), r.upper)
		if over > 0 && q.multipliers[i] >= r.weight || over < 0 && q.multipliers[i] <= -r.weight {
			continue
		}
		if score := math.Abs(over) / q.scales[i]; math.Abs(over) > 1e-13*size && score > worst {
			row, excess, worst = i, over, score
		}
	}
	return row, excess
}

// mend moves a row's multiplier until the row reaches its end or the multiplier its limit, keeping the held rows where
// they are and releasing those whose multipliers run out. It returns false if the row cannot be met.
func (q *quadratic) mend(row int, excess float64) bool {
	r, sign := &q.rows[row], math.Copysign(1, excess)
	h := heldRow{row: row, min: -r.weight, max: r.weight, normal: q.vector(), basis: q.vector(), coordinates: q.vector()}
	if r.lower < r.upper {
		h.min, h.max = min(0, sign*r.weight), max(0, sign*r.weight)
	}
	for k, j := range r.variables {
		h.normal[j] += r.slopes[k]
	}
	q.factor.solveLower(h.normal)
	for excess = math.Abs(excess); ; {
		length := q.orthogonalise(&h, len(q.held))
		toEnd := math.Inf(1)
		if length > 0 {
			toEnd = excess / (length * length)
		} else if excess < 1e-9*q.scales[row] {
			q.ignored[row] = true // it repeats rows that are held, up to rounding
			return true
		}
		toLimit := r.weight - sign*q.multipliers[row]
		toRelease, blocking := q.firstRelease(h.coordinates, sign)
		t := min(toEnd, toLimit, toRelease)
		if !(t < math.Inf(1)) {
			return false
		}
		floats.AddScaled(q.y, -sign*t*length, h.basis)
		excess -= t * length * length
		q.multipliers[row] += sign * t
		for k, other := range q.held {
			q.multipliers[other.row] = min(max(q.multipliers[other.row]+t*q.shift[k], other.min), other.max)
		}
		switch t {
		case toEnd:
			q.held, q.isHeld[row] = append(q.held, h), true
			return true
		case toLimit:
			q.multipliers[row] = sign * r.weight
			q.spare = append(q.spare, h.normal, h.basis, h.coordinates)
			return true
		}
		q.multipliers[q.held[blocking].row] = q.held[blocking].end(q.shift[blocking])
		q.release(blocking)
	}
}

func (h *heldRow) end(direction float64) float64 {
	if direction > 0 {
		return h.max
	}
	return h.min
}

// firstRelease sets shift to the rates at which the held multipliers follow a new one, and finds the first to run out.
func (q *quadratic) firstRelease(coordinates []float64, sign float64) (t float64, blocking int) {
	q.shift = resize(q.shift, len(q.held))
	floats.ScaleTo(q.shift, -sign, coordinates[:len(q.held)])
	t, blocking = math.Inf(1), -1
	rounding := 1e-12 * floats.Norm(q.shift, math.Inf(1))
	for k := len(q.held) - 1; k >= 0; k-- {
		h := &q.held[k]
		if math.Abs(q.shift[k]) < rounding {
			q.shift[k] = 0
		}
		q.shift[k] /= h.coordinates[k]
		floats.AddScaled(q.shift[:k], -q.shift[k], h.coordinates[:k])
		if room := (h.end(q.shift[k]) - q.multipliers[h.row]) / q.shift[k]; q.shift[k] != 0 && room < t {
			t, blocking = room, k
		}
	}
	return t, blocking
}

// orthogonalise sets h's basis and coordinates against the first k held rows. It returns the length of the part that
// is new, or 0 if they span it.
func (q *quadratic) orthogonalise(h *heldRow, k int) float64 {
	copy(h.basis, h.normal)
	clear(h.coordinates)
	for range 2 { // the second pass removes the rounding of the first
		for i, other := range q.held[:k] {
			c := floats.Dot(h.basis, other.basis)
			h.coordinates[i] += c
			floats.AddScaled(h.basis, -c, other.basis)
		}
	}
	length := math.Sqrt(floats.Dot(h.basis, h.basis))
	if k == len(h.basis) || length <= 1e-12*math.Sqrt(floats.Dot(h.normal, h.normal)) {
		return 0
	}
	floats.Scale(1/length, h.basis)
	h.coordinates[k] = length
	return length
}

func (q *quadratic) release(k int) {
	h := q.held[k]
	q.isHeld[h.row] = false
	q.spare = append(q.spare, h.normal, h.basis, h.coordinates)
	q.held = slices.Delete(q.held, k, k+1)
	clear(q.ignored)
	for ; k < len(q.held); k++ {
		q.orthogonalise(&q.held[k], k)
	}
}

func (q *quadratic) vector() []float64 {
	if len(q.spare) == 0 {
		return make([]float64, len(q.y))
	}
	last := len(q.spare) - 1
	v := q.spare[last]
	q.spare = q.spare[:last]
	return resize(v, len(q.y))
}
