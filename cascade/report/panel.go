package report

import (
	"fmt"
	"image/color"
	"math"
	"slices"
	"strconv"

	"github.com/samber/lo"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/epicascade/epicascade/dismod"
)

// A panel is one pair of axes. Unlike gonum's plotters it takes values that are not finite, or off a log scale.
type panel struct {
	title, xName, yName string
	log                 bool
	lines               []line
	marks               []mark
}

// A line has a band from lower to upper if its style says so.
type line struct {
	name               string
	style              style
	x, y, lower, upper []float64
}

type style struct {
	color   color.NRGBA
	dashes  []vg.Length
	hasBand bool
}

// The colours are Okabe and Ito's, and no meaning rests on colour alone.
var (
	ink        = color.NRGBA{0x1b, 0x24, 0x30, 0xff}
	grey       = color.NRGBA{0x97, 0xa1, 0xad, 0xff}
	blue       = color.NRGBA{0x00, 0x72, 0xb2, 0xff}
	vermillion = color.NRGBA{0xc4, 0x55, 0x00, 0xff}
	green      = color.NRGBA{0x00, 0x9e, 0x73, 0xff}

	estimateStyle   = style{blue, nil, true}
	comparisonStyle = style{ink, []vg.Length{4, 2.5}, false}
	yearStyles      = []style{estimateStyle, {vermillion, []vg.Length{5, 2}, true}, {green, []vg.Length{1.5, 1.5}, true}, {ink, []vg.Length{5, 2, 1, 2}, true}}
)

// A mark is a value with its error bar, over a range of the horizontal axis.
type mark struct {
	kind                markKind
	span                dismod.Interval
	value, lower, upper float64
}

type markKind int

const (
	fittedRow markKind = iota
	heldOutRow
	otherYears
)

func (k markKind) String() string {
	return [...]string{"Data with 95% error bar", "Held out", "Data of other years"}[k]
}

func (p *panel) plot() *plot.Plot {
	pl := plot.New()
	pl.Title.Text, pl.X.Label.Text, pl.Y.Label.Text = p.title, p.xName, p.yName
	pl.Title.TextStyle.Font, pl.Title.Padding = typeface(11), 5
	for _, axis := range []*plot.Axis{&pl.X, &pl.Y} {
		axis.Label.TextStyle.Font, axis.Tick.Label.Font = typeface(9), typeface(9)
		axis.Color, axis.Tick.Color, axis.Tick.Length, axis.Tick.Marker, axis.Padding = grey, grey, 3, plot.TickerFunc(roundTicks), 3
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 0xe8}
	pl.Add(grid, p)

	var xs, values, limits []float64
	for _, l := range p.lines {
		xs, values, limits = append(xs, l.x...), append(values, l.y...), append(limits, l.upper...)
	}
	for _, m := range p.marks {
		xs, values, limits = append(xs, m.span.Lower, m.span.Upper), append(values, m.value), append(limits, m.upper)
	}
	pl.X.Min, pl.X.Max = extent(xs)
	bottom, top := extent(values)
	_, highest := extent(limits)
	top = max(top, min(highest, 2*top)) // one wide interval must not flatten the rest
	pl.Y.Min, pl.Y.Max = min(bottom, 0), max(top, 0)
	// The axis is linear in the logarithm, since gonum's log scale misplaces the label, and panics at zero.
	if p.log = p.log && top > 0; p.log {
		bottom, _ = extent(lo.Filter(values, func(y float64, _ int) bool { return y > top*1e-4 }))
		pl.Y.Min, pl.Y.Max, pl.Y.Tick.Marker = math.Floor(math.Log10(bottom)), math.Floor(math.Log10(top))+1, plot.TickerFunc(decadeTicks)
	}
	return pl
}

// extent returns the least and the greatest finite value, or 0 and 1.
func extent(values []float64) (least, greatest float64) {
	if values = lo.Filter(values, func(x float64, _ int) bool { return math.Abs(x) <= math.MaxFloat64 }); len(values) == 0 {
		return 0, 1
	}
	return slices.Min(values), slices.Max(values)
}

// roundTicks are at multiples of 1, 2 or 5 times a power of ten.
func roundTicks(least, greatest float64) []plot.Tick {
	rough := (greatest - least) / 6
	power := math.Pow(10, math.Floor(math.Log10(rough)))
	factor, _ := lo.Find([]float64{1, 2, 5, 10}, func(k float64) bool { return k*power >= rough })
	var ticks []plot.Tick
	for i, step := 0.0, factor*power; i < 8; i++ {
		if x := (math.Ceil(least/step) + i) * step; x <= greatest {
			ticks = append(ticks, plot.Tick{Value: x, Label: strconv.FormatFloat(x, 'g', 8, 64)})
		}
	}
	return ticks
}

func decadeTicks(least, greatest float64) (ticks []plot.Tick) {
	for k := least; k <= greatest; k++ {
		ticks = append(ticks, plot.Tick{Value: k, Label: fmt.Sprint(math.Pow10(int(k)))})
	}
	return ticks
}

// Plot implements [plot.Plotter]. Bands and bars that leave the panel are held at its edge.
func (p *panel) Plot(c draw.Canvas, pl *plot.Plot) {
	placeX, placeY := pl.Transforms(&c)
	height := func(y float64) float64 { return lo.Ternary(p.log, max(math.Log10(max(y, 0)), pl.Y.Min-1), y) }
	at := func(x, y float64) vg.Point {
		return vg.Point{X: placeX(x), Y: placeY(min(max(height(y), pl.Y.Min), pl.Y.Max))}
	}
	path := func(xs, ys []float64) (points []vg.Point) {
		for i, y := range ys {
			if !math.IsNaN(y) {
				points = append(points, at(xs[i], y))
			}
		}
		return points
	}
	// A curve is cut instead, since along the edge it would read as a value.
	curve := func(l line) []vg.Point {
		return lo.FilterMap(l.y, func(y float64, i int) (vg.Point, bool) {
			return vg.Point{X: placeX(l.x[i]), Y: placeY(height(y))}, math.Abs(y) <= math.MaxFloat64
		})
	}
	for _, l := range p.lines {
		back := path(l.x, l.lower)
		slices.Reverse(back)
		l.style.draw(c, append(path(l.x, l.upper), back...), c.ClipLinesY(curve(l))...)
	}
	for _, m := range p.marks {
		x := m.span.Mid()
		bar := path([]float64{x, x}, []float64{m.lower, m.upper})
		if height(m.value) < pl.Y.Min { // as zero is on a log scale
			c.StrokeLines(m.kind.lineStyle(), bar)
			continue
		}
		m.kind.draw(c, at(x, m.value), bar, []vg.Point{at(m.span.Lower, m.value), at(m.span.Upper, m.value)})
	}
}

func (s style) draw(c draw.Canvas, band []vg.Point, curves ...[]vg.Point) {
	if pale := s.color; s.hasBand {
		pale.A = 0x30
		c.FillPolygon(pale, band)
	}
	c.StrokeLines(draw.LineStyle{Color: s.color, Width: lo.Ternary[vg.Length](s.hasBand, 1.5, 0.8), Dashes: s.dashes}, curves...)
}

func (k markKind) lineStyle() draw.LineStyle {
	return draw.LineStyle{Color: [...]color.Color{ink, vermillion, grey}[k], Width: 0.6}
}

func (k markKind) draw(c draw.Canvas, centre vg.Point, bars ...[]vg.Point) {
	c.StrokeLines(k.lineStyle(), bars...)
	draw.CircleGlyph{}.DrawGlyph(withColor(c, k.lineStyle().Color), draw.GlyphStyle{Radius: lo.Ternary[vg.Length](k == otherYears, 1.4, 2)}, centre)
	if k == heldOutRow {
		draw.CircleGlyph{}.DrawGlyph(withColor(c, color.White), draw.GlyphStyle{Radius: 1.3}, centre)
	}
}

func withColor(c draw.Canvas, colour color.Color) *draw.Canvas {
	c.SetColor(colour)
	return &c
}
