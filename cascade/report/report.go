// Package report shows a cascade's results: as one HTML file that works offline, and as single plots in SVG, PNG or
// PDF. The numbers come from package summary.
package report

import (
	"context"
	_ "embed" // for the page
	"html/template"
	"io"
	"slices"
	"strconv"

	"github.com/samber/lo"

	"github.com/epicascade/epicascade/cascade/summary"
	"github.com/epicascade/epicascade/internal/version"
)

var (
	//go:embed page.html
	pageTemplate string
	//go:embed page.css
	pageStyle template.CSS
	//go:embed chart.js
	chartScript template.JS
	//go:embed page.js
	pageScript template.JS
)

// Options add to a report what a result does not know.
type Options struct {
	// Title is by default the root's name.
	Title string
	// Warnings, such as those about the input, are listed with what needs attention.
	Warnings []string
}

// A page is what the template shows. The script draws the rest from Data.
type page struct {
	Title, Version string
	Facts          []string
	Findings       []finding
	Agreement      []agreement
	Multipliers    []multiplier
	Data           *pageData
	Style          template.CSS
	Script         template.JS
}

// Write writes the report of the tables' result. It shows their measures and those of the data, over their times. In
// a large study it draws curves through fewer points, to keep the file small.
func Write(ctx context.Context, out io.Writer, tables *summary.Tables, opts Options) error {
	spec := tables.Result().Plan.Spec()
	jobs, err := loadJobs(tables.Result())
	if err != nil {
		return err
	}
	fits, err := tables.DataFits(ctx)
	if err != nil {
		return err
	}
	rows := observations(spec, fits)
	p := page{
		Title: lo.CoalesceOrEmpty(opts.Title, spec.Model.Parent), Version: version.String(),
		Agreement: agreements(rows), Style: pageStyle, Script: chartScript + pageScript,
	}
	heldOut := lo.CountBy(rows, func(r observation) bool { return r.Use == summary.HeldOut })
	p.Facts = []string{
		count(len(tables.Nodes()), "place"),
		count(len(rows), "data row") + lo.Ternary(heldOut > 0, ", "+thousands(heldOut)+" held out", ""),
		thousands(lo.CountBy(jobs, func(j job) bool { return j.outcome.HasResults() })) + " of " + count(len(tables.Result().Plan.Jobs)-1, "job") + " fitted",
		"seed " + strconv.FormatUint(spec.Seed, 10),
	}
	p.Findings = slices.Concat(jobFindings(jobs), misfitFindings(rows), studyFindings(tables, fits, opts.Warnings))
	slices.SortStableFunc(p.Findings, func(a, b finding) int { return int(a.Level - b.Level) })
	if p.Multipliers, err = multipliers(tables.Result(), jobs); err != nil {
		return err
	}
	if p.Data, err = newPageData(ctx, tables, jobs, rows); err != nil {
		return err
	}
	t, err := template.New("page").Funcs(template.FuncMap{"number": number, "thousands": thousands, "percent": percent}).Parse(pageTemplate)
	if err != nil {
		return err
	}
	return t.Execute(out, p)
}
