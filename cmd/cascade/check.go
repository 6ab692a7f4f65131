package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"text/tabwriter"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/dismod"
	"github.com/epicascade/epicascade/internal/safename"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check DIR",
		Short: "Report all the faults of a study's files, without fitting",
		Long: `Check reads a study as fit does, and lists every fault with its file, line and
column. It also warns of what is legal but probably wrong, and says what the data of
each integrand will be taken to mean. It writes nothing.`,
		Example: "  cascade check study",
	}
	study := addStudyArgs(cmd)
	strict := cmd.Flags().Bool("strict", false, "exit with status 1 if there are warnings")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := study.path(args)
		if err != nil {
			return err
		}
		findings, err := csvdir.Check(path)
		printWarnings(cmd, findings.Warnings)
		if err != nil {
			return err
		}
		out, model := cmd.OutOrStdout(), &findings.Spec.Model
		fmt.Fprintf(out, "No faults. Warnings: %d. Places: %d. Data rows: %d. Fits to run: %d.\n",
			len(findings.Warnings), len(model.Nodes), len(model.Data), findings.Fits)
		if err := describeData(out, model.Data); err != nil {
			return err
		}
		if *strict && len(findings.Warnings) > 0 {
			return errors.New("there are warnings, and --strict is set")
		}
		return nil
	}
	return cmd
}

func printWarnings(cmd *cobra.Command, warnings []csvdir.Fault) {
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", safename.Line(warning.Error()))
	}
}

// meanings states each denominator, since data entered under the wrong one look no different.
var meanings = [...]string{
	dismod.Sincidence:      "new cases per person-year without the condition",
	dismod.Remission:       "recoveries per person-year with the condition",
	dismod.MtExcess:        "excess deaths per person-year with the condition",
	dismod.MtOther:         "deaths from other causes per person-year",
	dismod.MtWith:          "all deaths of those with the condition, per person-year with it",
	dismod.Susceptible:     "share of a birth cohort alive without the condition",
	dismod.WithC:           "share of a birth cohort alive with the condition",
	dismod.Prevalence:      "share of the living who have the condition",
	dismod.Tincidence:      "new cases per person-year of the whole population",
	dismod.MtSpecific:      "excess deaths per person-year of the whole population",
	dismod.MtAll:           "all deaths per person-year of the whole population",
	dismod.MtStandard:      "death rate with the condition over that of the whole population",
	dismod.RelRisk:         "death rate with the condition over that without it",
	dismod.MultiplierValue: "the value of a covariate's multiplier",
}

func describeData(out io.Writer, data []dismod.Datum) error {
	if len(data) == 0 {
		return nil
	}
	values := lo.GroupByMap(data, func(d dismod.Datum) (dismod.Integrand, float64) { return d.Integrand, d.Value })
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "\nintegrand\trows\tsmallest\tlargest\ttaken to be")
	for _, integrand := range slices.Sorted(maps.Keys(values)) {
		v := values[integrand]
		fmt.Fprintf(w, "%v\t%d\t%.3g\t%.3g\t%s\n", integrand, len(v), slices.Min(v), slices.Max(v), meanings[integrand])
	}
	return w.Flush()
}
