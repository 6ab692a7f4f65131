package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/safename"
	"github.com/epicascade/epicascade/internal/table"
	"github.com/epicascade/epicascade/sample"
)

func newDiagnoseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diagnose DIR",
		Short: "Show how far one job's fit can be trusted",
		Long: `Diagnose prints how near a job's fit came to the optimum, how well its variables
are determined, the limits at which it stopped, and its residuals by measure.
DIR is the folder of a run's results.`,
		Example: `  cascade diagnose results
  cascade diagnose results --job Norway.female`,
		Args:              oneFolder,
		ValidArgsFunction: completeFolder,
	}
	name := cmd.Flags().String("job", "", "the job's `NAME`, as cascade status prints it (default: the first)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		folder, err := csvdir.Open(cmd.Context(), args[0], csvdir.Options{})
		if err != nil {
			return err
		}
		jobs, at := folder.Result.Plan.Jobs[1:], 0
		if *name != "" {
			if at, err = find("job", *name, lo.Map(jobs, func(job cascade.Job, _ int) string { return job.ID.String() })); err != nil {
				return err
			}
		}
		return diagnose(cmd.Context(), cmd.OutOrStdout(), folder.Result, jobs[at].ID)
	}
	return cmd
}

// find returns the place of a name that the user typed, or an error with the nearest one.
func find(what, name string, names []string) (int, error) {
	if at := slices.Index(names, name); at >= 0 {
		return at, nil
	}
	return 0, errors.New(strings.TrimSuffix(fmt.Sprintf("there is no %s %q (%s)", what, name, table.Suggest(name, names)), " ()"))
}

func diagnose(ctx context.Context, w io.Writer, result *cascade.Result, id cascade.JobID) error {
	if outcome, err := result.Outcome(id); err != nil {
		return err
	} else if !outcome.HasResults() {
		return fmt.Errorf("%q has no fit: its outcome is %v", id, outcome)
	}
	e, err := result.Estimation(id)
	if err != nil {
		return err
	}
	problem, err := e.Problem()
	if err != nil {
		return err
	}
	diagnostics, err := sample.Diagnose(ctx, problem, e.Fit)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	writeDiagnostics(out, id, diagnostics)
	if len(e.Model().Factors) > 0 {
		fmt.Fprintln(out, "Rows of other places and sexes act through the joint prior, and count as held out here.")
	}
	return out.Flush()
}

func writeDiagnostics(out io.Writer, id cascade.JobID, d *sample.Diagnostics) {
	fmt.Fprintf(out, "%s: %v, %.2g standard deviations from the optimum.\n", safename.Line(id.String()), d.Status, d.Distance)
	fmt.Fprintf(out, "Conditioning: %.2g (1 is best, 0 is singular).\n", d.Conditioning)
	writeItems(out, "Undetermined", lo.Map(d.Undetermined, func(v dismod.Variable, _ int) string { return v.String() }))
	writeItems(out, "At a limit", lo.Map(d.Active, func(a sample.ActiveLimit, _ int) string {
		what := a.Variable.String()
		if a.Next != nil {
			what = fmt.Sprintf("the change from %v to age %v, time %v", a.Variable, a.Next.Age, a.Next.Time)
		}
		return fmt.Sprintf("%s: %s limit %v", what, lo.Ternary(a.Upper, "upper", "lower"), a.Limit)
	}))

	fmt.Fprintln(out, "Residuals, in standard deviations (a good model has a mean near 0 and an RMS near 1):")
	columns := tabwriter.NewWriter(out, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(columns, "measure\trows\tcount\tmean\tRMS\tlargest\t")
	for _, r := range d.Residuals {
		rows := lo.Ternary(r.HeldOut, "held out", "fitted")
		fmt.Fprintf(columns, "%v\t%s\t%d\t%.2f\t%.2f\t%.2f\t\n", r.Integrand, rows, r.Count, r.Mean, r.RMS, r.Largest)
	}
	_ = columns.Flush() // out keeps the error
}

func writeItems(out io.Writer, title string, items []string) {
	fmt.Fprintf(out, "%s:%s\n", title, lo.Ternary(len(items) == 0, " none.", ""))
	for _, item := range items {
		fmt.Fprintf(out, "  %s\n", safename.Line(item))
	}
}
