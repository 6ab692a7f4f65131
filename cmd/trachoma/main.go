// Trachoma fits a transmission model to the prevalence of trachoma in districts,
// and projects it under future treatment. See docs/trachoma.md.
package main

import (
	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/internal/cli"
	"github.com/epicascade/epicascade/internal/version"
	"github.com/epicascade/epicascade/sample/amis/pipeline"
)

func main() {
	cobra.EnableCommandSorting = false // the stages have an order
	cli.Main(newRootCommand())
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:     "trachoma",
		Short:   "Fit a model of trachoma to districts, and project it under future treatment",
		Example: "  trachoma example study\n  trachoma run study/params.yaml",
		Version: version.String(),
	}
	root.AddGroup(
		&cobra.Group{ID: "main", Title: "Commands:"},
		&cobra.Group{ID: "stages", Title: "Single stages (each first does what it needs of those before):"})
	for _, command := range []*cobra.Command{
		newExampleCommand(), newCheckCommand(), newRunCommand("run", pipeline.Project, "Run the whole pipeline, or what is left of it"),
		newStatusCommand(), newCancelCommand(),
	} {
		command.GroupID = "main"
		root.AddCommand(command)
	}
	for i, short := range []string{
		"Sort the districts into jobs",
		"Sample each district's prevalence",
		"Run AMIS for each job",
		"Draw seeds and betas for each district",
		"Rerun the draws, and save their states",
		"Continue the states under each schedule",
	} {
		stage := pipeline.Group + pipeline.Stage(i)
		command := newRunCommand(stage.String(), stage, short)
		command.GroupID = "stages"
		root.AddCommand(command)
	}
	return root
}
