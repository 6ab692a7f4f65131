package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/epicascade/epicascade/cascade/csvdir"
)

// maxWorkers is far above any machine's cores, and keeps a slip of the finger from filling the memory.
const maxWorkers = 4096

// studyArgs are the ways to name a study: a folder, or an all-node database.
type studyArgs struct{ allNode string }

func addStudyArgs(cmd *cobra.Command) *studyArgs {
	s := new(studyArgs)
	cmd.Flags().StringVar(&s.allNode, "all-node", "", "read the study from this all-node database `FILE`, in place of DIR")
	cmd.ValidArgsFunction = completeFolder
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if s.allNode == "" {
			return oneFolder(cmd, args)
		} else if len(args) > 0 {
			return errors.New("give a folder or --all-node, not both; --out names the folder for the results")
		}
		return nil
	}
	return s
}

// path checks that the study is of the kind that the user said.
func (s *studyArgs) path(args []string) (string, error) {
	if s.allNode == "" {
		if info, err := os.Stat(args[0]); err == nil && !info.IsDir() {
			return "", fmt.Errorf("%s is a file: name the study's folder, or use --all-node for a database", args[0])
		}
		return args[0], nil
	}
	info, err := os.Stat(s.allNode)
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s is a folder, and --all-node needs a database", s.allNode)
	}
	return s.allNode, err
}

func oneFolder(_ *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("name one folder, not %d", len(args))
	} else if args[0] == "" {
		return errors.New("the folder's name is empty")
	}
	return nil
}

func completeFolder(_ *cobra.Command, args []string, _ string) ([]cobra.Completion, cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	return nil, cobra.ShellCompDirectiveFilterDirs
}

func addFolderFlag(cmd *cobra.Command, value *string, name, usage string) {
	cmd.Flags().StringVar(value, name, "", usage)
	_ = cmd.MarkFlagDirname(name) // fails only for an unknown flag
}

func addWorkersFlag(cmd *cobra.Command, workers *int) {
	addCountFlag(cmd, "workers", "use at most `N` cores (default: max_number_cpu, else all)", 1, maxWorkers, func(n int) { *workers = n })
}

// addScopeFlags adds the flags that choose a part of the tree.
func addScopeFlags(cmd *cobra.Command, opts *csvdir.Options) {
	addDepthFlag(cmd, "max-node-depth", "fit only `N` levels below the root", &opts.MaxDepth)
	cmd.Flags().StringArrayVar(&opts.Goals, "goal", nil, "fit only this `NODE` and those above it; can be repeated")
}

func addDepthFlag(cmd *cobra.Command, name, usage string, depth **int) {
	addCountFlag(cmd, name, usage, 0, 1_000_000, func(n int) { *depth = &n })
}

func addCountFlag(cmd *cobra.Command, name, usage string, least, most int, set func(int)) {
	cmd.Flags().Func(name, usage, func(text string) error {
		n, err := strconv.Atoi(text)
		if err != nil || n < least || n > most {
			return fmt.Errorf("it must be a whole number from %d to %d", least, most)
		}
		set(n)
		return nil
	})
}

// addFormatFlag adds --format, whose default is the first of the formats.
func addFormatFlag(cmd *cobra.Command, formats ...string) *string {
	format, list := formats[0], strings.Join(formats, ", ")
	cmd.Flags().Func("format", fmt.Sprintf("the `FORMAT`: %s (default %s)", list, format), func(text string) error {
		if format = strings.ToLower(text); !slices.Contains(formats, format) {
			return errors.New("it must be one of " + list)
		}
		return nil
	})
	_ = cmd.RegisterFlagCompletionFunc("format", // fails only for an unknown flag
		cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
	return &format
}
