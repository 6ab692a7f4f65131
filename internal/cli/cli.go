// Package cli gives the commands one way to start, to be interrupted and to end.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// The exit statuses.
const (
	ExitError       = 1   // bad input, or a fault of the machine
	ExitUsage       = 2   // a wrong command line
	ExitFailedJobs  = 3   // the run ended, but some of its jobs failed
	ExitInterrupted = 130 // a signal stopped the run
)

// An Exit is an error that chooses the exit status.
type Exit struct {
	Status int
	Err    error
}

func (e *Exit) Error() string { return e.Err.Error() }

// Unwrap returns the cause.
func (e *Exit) Unwrap() error { return e.Err }

// Main runs a command on the process's arguments and exits. The first Ctrl-C or SIGTERM cancels the command's context,
// and a second one kills it.
func Main(root *cobra.Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	os.Exit(Run(ctx, root, os.Args[1:]))
}

// Run runs a command, prints its error and returns the exit status. It takes over the root's PersistentPreRunE.
func Run(ctx context.Context, root *cobra.Command, args []string) int {
	parsed := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		parsed = err == nil
		return err
	}
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetArgs(append([]string{}, args...)) // cobra takes nil to mean the process's arguments
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	status := ExitError
	if exit, ok := errors.AsType[*Exit](err); ok {
		status = exit.Status
	} else if !parsed {
		status = ExitUsage
	} else if ctx.Err() != nil {
		status = ExitInterrupted
		if errors.Is(err, ctx.Err()) || errors.Is(err, context.Cause(ctx)) {
			err = errors.New("interrupted")
		}
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %v\n", root.Name(), err)
	if status == ExitUsage {
		fmt.Fprintf(root.ErrOrStderr(), "Run '%s --help' for usage.\n", cmd.CommandPath())
	}
	return status
}
