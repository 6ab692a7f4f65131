// Package study holds a small simulated study: a chronic disease in a country of three regions and nine districts.
package study

import "embed"

// Files is the study's folder. Its simulation directory holds the truth that the data were drawn from.
//
// The tables are named one by one, so that the results of a fit in this directory are never embedded.
//
//go:embed README.md node.csv covariate.csv data_in.csv prior.csv parent_rate.csv child_rate.csv mulcov.csv
//go:embed fit_goal.csv predict_integrand.csv option_fit.csv option_predict.csv simulation/*.csv
var Files embed.FS
