package csvdir

import (
	"github.com/epicascade/epicascade/cascade"
	"github.com/epicascade/epicascade/dismod"
)

// A JobStatus says how a job ended, or why it has not run.
type JobStatus struct {
	Job     cascade.JobID
	Outcome cascade.Outcome
	// Error is why the job failed.
	Error    string
	Warnings []string
	// Fit is nil if the job has none.
	Fit *dismod.Result
}

// Status describes the estimation jobs of the folder's plan, in its order.
func (f *Folder) Status() ([]JobStatus, error) {
	result := cascade.NewResult(f.Plan, f.Store)
	var statuses []JobStatus
	for _, job := range f.Plan.Jobs {
		outcome, err := result.Outcome(job.ID)
		if err != nil {
			return nil, err
		}
		if job.ID.IsSetup() && outcome != cascade.Failed {
			continue
		}
		status := JobStatus{Job: job.ID, Outcome: outcome}
		if outcome == cascade.Failed || outcome.HasResults() {
			record, err := f.Store.Load(job.ID)
			if err != nil {
				return nil, err
			} else if record != nil {
				status.Error, status.Warnings, status.Fit = record.Error, record.Warnings, record.Fit
			}
		}
		statuses = append(statuses, status)
	}
	return statuses, nil
}
