package main

import (
	"fmt"
	"io"
	"path/filepath"

	"github.com/samber/lo"
	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/cascade/report"
	"github.com/epicascade/epicascade/cascade/summary"
	"github.com/epicascade/epicascade/internal/atomicfile"
)

func newReportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report DIR",
		Short: "Write a run's report, as one HTML file",
		Long: `Report writes report.html into DIR, the folder of a run's results. It says what
needs attention, and shows each place's curves against its data, the residuals,
the multipliers and the places side by side. The file works offline.`,
		Example: `  cascade report results
  cascade report results --title "Heart disease in England" --to heart.html`,
		Args:              oneFolder,
		ValidArgsFunction: completeFolder,
	}
	var opts report.Options
	var folderOpts csvdir.Options
	var path, standard string
	cmd.Flags().StringVar(&opts.Title, "title", "", "the report's `TITLE` (default: the root's name)")
	cmd.Flags().StringVar(&path, "to", "", "write this `FILE` (default: DIR/report.html)")
	addStandardFlag(cmd, &standard)
	addWorkersFlag(cmd, &folderOpts.Workers)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		folder, err := csvdir.Open(cmd.Context(), args[0], folderOpts)
		if err != nil {
			return err
		}
		var query summary.Query
		if query.Standard, err = readStandard(cmd, standard); err != nil {
			return err
		}
		tables, err := folder.Tables(query)
		if err != nil {
			return err
		}
		opts.Warnings = lo.Map(folder.Warnings, func(w csvdir.Fault, _ int) string { return w.Error() })
		path = lo.CoalesceOrEmpty(path, filepath.Join(folder.Dir, "report.html"))
		if err := atomicfile.Write(path, func(w io.Writer) error { return report.Write(cmd.Context(), w, tables, opts) }); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "The report is %s.\n", path)
		return nil
	}
	return cmd
}
