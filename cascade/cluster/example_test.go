package cluster_test

import (
	"context"
	"log"

	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/cascade/cluster"
	"github.com/epicascade/epicascade/cascade/csvdir"
)

// A program with a recipe of its own is its own worker. Build it on a disk that all hosts see.
func Example() {
	ctx := context.Background()
	opts := csvdir.Options{Recipe: cascade.Recipe{cascade.FitBoth(), cascade.Refits()}}

	if cluster.IsWorker() {
		folder, err := csvdir.Open(ctx, "study", opts)
		if err == nil {
			err = cluster.Work(ctx, cascade.NewRunner(folder.Plan, cascade.Options{Store: folder.Store}))
		}
		if err != nil {
			log.Fatal(err)
		}
		return
	}

	launcher := &cluster.Launcher{Scheduler: cluster.Slurm, Jobs: 16, Cores: 4}
	opts.Launcher = launcher
	folder, err := csvdir.Begin(ctx, "study", opts)
	if err != nil {
		log.Fatal(err)
	}
	defer folder.Close()
	launcher.Dir = folder.ClusterDir() // where `cascade status` and `cascade cancel` look
	if err := folder.Finish(ctx); err != nil {
		log.Print(err)
	}
}
