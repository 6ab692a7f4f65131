package pipeline

import (
	"fmt"
	"image/color"
	"io"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"
	vgdraw "gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"

	"github.com/epicascade/epicascade/internal/safename"
)

// palette is from Okabe and Ito's set for colour-blind readers.
var palette = []color.NRGBA{{213, 94, 0, 255}, {0, 114, 178, 255}, {0, 158, 115, 255}, {204, 121, 167, 255}, {230, 159, 0, 255}, {86, 180, 233, 255}}

// curves summarise a projection over districts, in percent by year.
type curves struct {
	districts          int
	mean, band, passed plotter.XYs
}

func (p *Pipeline) curves(future projection) (c curves) {
	var projected [][]yearSummary
	for _, d := range p.districts {
		if len(future[d]) > 0 {
			projected = append(projected, future[d])
		}
	}
	if c.districts = len(projected); c.districts == 0 {
		return c
	}
	means, below := make([]float64, len(projected)), make([]float64, len(projected))
	for year := range projected[0] {
		for i, summaries := range projected {
			means[i], below[i] = summaries[year].Mean, summaries[year].Below
		}
		slices.Sort(means)
		at := func(share float64) plotter.XY { return plotter.XY{X: float64(p.params.EndYear + year), Y: 100 * share} }
		c.mean, c.passed = append(c.mean, at(stat.Mean(means, nil))), append(c.passed, at(stat.Mean(below, nil)))
		c.band = slices.Insert(c.band, year, at(stat.Quantile(0.1, stat.Empirical, means, nil)), at(stat.Quantile(0.9, stat.Empirical, means, nil)))
	}
	return c
}

// plot draws, for each schedule, the prevalence over districts and the share of
// them that are below the threshold.
func (p *Pipeline) plot(w io.Writer, projections []projection) error {
	prevalence, passed := plot.New(), plot.New()
	for k, future := range projections {
		c := p.curves(future)
		prevalence.Title.Text = fmt.Sprintf("Disease at ages 1 to 9: mean and middle 80%% of %d districts", c.districts)
		if c.districts == 0 {
			continue
		}
		style := vgdraw.LineStyle{Color: palette[k%len(palette)], Width: 2, Dashes: plotutil.Dashes(k / len(palette))}
		tint := palette[k%len(palette)]
		tint.A = 35
		line := &plotter.Line{XYs: c.mean, LineStyle: style}
		prevalence.Add(&plotter.Polygon{XYs: []plotter.XYs{c.band}, Color: tint}, line)
		prevalence.Legend.Add(safename.Line(p.params.schedules[k].name), line)
		passed.Add(&plotter.Line{XYs: c.passed, LineStyle: style})
	}
	limit := plotter.NewFunction(func(float64) float64 { return 100 * threshold })
	limit.Dashes = plotutil.Dashes(2)
	prevalence.Add(limit)
	prevalence.Y.Label.Text, prevalence.Legend.Top = "prevalence (%)", true
	prevalence.Y.Max = max(prevalence.Y.Max, 100*threshold) * (1.05 + 0.06*float64(len(projections))) // room for the legend
	passed.Title.Text, passed.Y.Label.Text, passed.Y.Max = "Expected share of districts below 5%", "districts (%)", 100

	panels := [][]*plot.Plot{{prevalence, passed}}
	for _, panel := range panels[0] {
		panel.X.Label.Text, panel.X.Tick.Marker, panel.Y.Min = "end of year", plot.TickerFunc(yearTicks), 0
		panel.X.Min, panel.X.Max = float64(p.params.EndYear), max(panel.X.Max, float64(p.params.EndYear+1))
	}
	image := vgimg.NewWith(vgimg.UseWH(11*vg.Inch, 4.5*vg.Inch), vgimg.UseDPI(120))
	canvases := plot.Align(panels, vgdraw.Tiles{Rows: 1, Cols: 2, PadX: 24, PadTop: 8, PadBottom: 8, PadLeft: 8, PadRight: 12}, vgdraw.New(image))
	for i, panel := range panels[0] {
		panel.Draw(canvases[0][i])
	}
	_, err := vgimg.PngCanvas{Canvas: image}.WriteTo(w)
	return err
}

func yearTicks(first, last float64) (ticks []plot.Tick) {
	step := int(last-first)/8 + 1
	for year := int(last); year >= int(first); year -= step {
		ticks = append(ticks, plot.Tick{Value: float64(year), Label: strconv.Itoa(year)})
	}
	return ticks
}
