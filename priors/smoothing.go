package priors

import (
	"errors"
	"fmt"
	"slices"
)

// A Smoothing is a rectangular age-time grid with one variable, and its priors, at each point.
// Between points the function is bilinear; beyond the grid it is constant.
type Smoothing struct {
	Name string
	// Ages and Times increase strictly.
	Ages, Times []float64
	// Points holds the point of age i and time j at i*len(Times) + j.
	Points []Point
	// MulStdValue, MulStdDAge and MulStdDTime are the priors of variables that multiply the standard deviation of
	// every value, age-difference and time-difference prior of the grid; nil means a multiplier of 1.
	MulStdValue, MulStdDAge, MulStdDTime *Prior
}

// A Point holds the priors of one variable of a grid.
type Point struct {
	Value Prior
	// DAge and DTime are priors on the next age's (or time's) value less this one's; nil means none.
	// They are ignored at the last age (or time).
	DAge, DTime *Prior
}

// NewSmoothing returns a grid with the same priors at every point.
func NewSmoothing(name string, ages, times []float64, point Point) Smoothing {
	return Smoothing{Name: name, Ages: ages, Times: times, Points: slices.Repeat([]Point{point}, len(ages)*len(times))}
}

// Scalar returns a grid of one point, which is the same at every age and time.
func Scalar(name string, value Prior) Smoothing {
	return NewSmoothing(name, []float64{0}, []float64{0}, Point{Value: value})
}

// Validate returns the first reason, if any, why s is not a smoothing.
func (s *Smoothing) Validate() error {
	for _, axis := range [][]float64{s.Ages, s.Times} {
		if len(axis) == 0 {
			return errors.New("a grid needs an age and a time")
		}
		for i, x := range axis {
			if !finite(x) || i > 0 && x <= axis[i-1] {
				return fmt.Errorf("ages and times must be finite and increase, unlike %v", axis)
			}
		}
	}
	if len(s.Points) != len(s.Ages)*len(s.Times) {
		return fmt.Errorf("%d points do not fill %d ages by %d times", len(s.Points), len(s.Ages), len(s.Times))
	}
	for k, point := range s.Points {
		if err := point.validate(); err != nil {
			return fmt.Errorf("age %v, time %v: %w", s.Ages[k/len(s.Times)], s.Times[k%len(s.Times)], err)
		}
	}
	for _, p := range []*Prior{s.MulStdValue, s.MulStdDAge, s.MulStdDTime} {
		if p == nil {
			continue
		}
		if err := p.validateValue(); err != nil {
			return fmt.Errorf("standard deviation multiplier: %w", err)
		}
	}
	return nil
}

func (p Point) validate() error {
	if err := p.Value.validateValue(); err != nil {
		return fmt.Errorf("value prior: %w", err)
	}
	if p.DAge != nil {
		if err := p.DAge.validateDifference(); err != nil {
			return fmt.Errorf("age-difference prior: %w", err)
		}
	}
	if p.DTime != nil {
		if err := p.DTime.validateDifference(); err != nil {
			return fmt.Errorf("time-difference prior: %w", err)
		}
	}
	return nil
}
