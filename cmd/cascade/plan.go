package main

import (
	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/cascade/csvdir"
)

func newPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan DIR",
		Short: "Show a study's jobs without running them",
		Long: `Plan prints the jobs that fit would run, each below the one that it depends on.
The format csv has a row for each job, json adds its steps and settings, and dot is
a drawing for Graphviz.`,
		Example: `  cascade plan study
  cascade plan study --goal Norway --format json
  cascade plan study --format dot | dot -Tsvg > plan.svg`,
	}
	var opts csvdir.Options
	study := addStudyArgs(cmd)
	addScopeFlags(cmd, &opts)
	format := addFormatFlag(cmd, "tree", "csv", "json", "dot")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := study.path(args)
		if err != nil {
			return err
		}
		plan, err := csvdir.Plan(cmd.Context(), path, opts)
		if err != nil {
			return err
		}
		switch out := cmd.OutOrStdout(); *format {
		case "csv":
			return plan.WriteCSV(out)
		case "json":
			return plan.WriteJSON(out)
		case "dot":
			return plan.WriteDOT(out)
		default:
			return plan.WriteTree(out)
		}
	}
	return cmd
}
