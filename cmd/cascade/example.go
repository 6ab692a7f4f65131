package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/examples/study"
)

func newExampleCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "example DIR",
		Short: "Write a small study to try, or to start your own from",
		Long: `Example writes a simulated study of 13 places into DIR, which must be new or empty.
Its README.md describes it.`,
		Example: `  cascade example study
  cascade fit study`,
		Args:              oneFolder,
		ValidArgsFunction: completeFolder,
		RunE: func(cmd *cobra.Command, args []string) error {
			dir := args[0]
			if entries, _ := os.ReadDir(dir); len(entries) > 0 {
				return fmt.Errorf("%s is not empty: name a new folder", dir)
			}
			if err := os.CopyFS(dir, study.Files); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Wrote the example study to %s. Fit it with: cascade fit %[1]q\n", dir)
			return nil
		},
	}
}
