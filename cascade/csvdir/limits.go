package csvdir

// The limits on a study, which docs/limits.md states. They lie well above real use, and turn a slip of the keyboard
// into a quick refusal rather than a run that exhausts the machine.
const (
	maxNodes          = 100_000
	maxDepth          = 50
	maxDataRows       = 10_000_000
	maxCovariateRows  = 20_000_000
	maxCovariates     = 200
	maxCovariateGrid  = 100_000 // ages times times
	maxRateGrid       = 2_500   // ages times times, of one rate
	maxMultipliers    = 1_000
	maxOtherRows      = 200_000 // of each other table
	maxODESteps       = 100_000 // across the range of ages
	maxAveragePoints  = 1_000_000
	maxSimulatePoints = 10_000 // each follows a cohort
	maxDraws          = 100_000
	maxWorkers        = 4_096
	maxIterations     = 1_000_000
)
