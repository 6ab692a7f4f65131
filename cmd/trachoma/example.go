package main

import (
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
)

//go:embed example
var example embed.FS

func newExampleCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "example DIR",
		Short: "Write a small made-up input that runs in seconds",
		Args:  cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			files, err := fs.Sub(example, "example")
			if err != nil {
				return err
			}
			params := filepath.Join(args[0], "params.yaml")
			for _, path := range []string{params, filepath.Join(args[0], "districts.csv")} {
				if _, err := os.Lstat(path); err == nil {
					return fmt.Errorf("%s exists already; choose another folder", path)
				}
			}
			if err := os.CopyFS(args[0], files); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote the example. Next: trachoma run %s\n", params)
			return err
		},
	}
}
