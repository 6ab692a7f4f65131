package main

import (
	"fmt"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/cascade/csvdir"
	"github.com/epicascade/epicascade/internal/progress"
)

func newSimulateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "simulate DIR",
		Short: "Draw data from known rates, to test a model",
		Long: `Simulate reads true rates, effects and a list of studies from DIR, and writes
data_sim.csv, random_effect.csv and option_sim_out.csv there. With --fit-dir it also
makes a folder that is ready to fit; priors and options already in it are kept.`,
		Example: `  cascade simulate truth --fit-dir study
  cascade fit study
  cascade predict study --sim-dir truth   # adds tru_predict.csv`,
		Args:              oneFolder,
		ValidArgsFunction: completeFolder,
	}
	var opts csvdir.SimulateOptions
	addFolderFlag(cmd, &opts.FitDir, "fit-dir", "also write a study that is ready to fit into this `FOLDER`")
	cmd.Flags().BoolVar(&opts.Overwrite, "overwrite", false, "replace that folder's places, covariates and data")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		display := progress.New(cmd.ErrOrStderr())
		opts.Progress = func(done, total int) { display.Update("simulating", done, total) }
		result, err := csvdir.Simulate(cmd.Context(), args[0], opts)
		display.Close()
		printWarnings(cmd, result.Warnings)
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		fmt.Fprintf(out, "Drew %d rows with seed %d: %s\n", result.Rows, result.Seed, filepath.Join(args[0], "data_sim.csv"))
		if opts.FitDir != "" {
			fmt.Fprintf(out, "The study is ready to fit: %s\n", opts.FitDir)
		}
		return nil
	}
	return cmd
}
