package cascade

import (
	"cmp"
	"math"
	"slices"
)

// A Sex names the rows that a job fits. A study may define others than these: see Split.Groups.
type Sex string

// The sexes.
const (
	Female Sex = "female"
	Both   Sex = "both"
	Male   Sex = "male"
)

// Code returns the usual value of the sex covariate: -0.5 for Female, 0.5 for Male and otherwise 0.
func (s Sex) Code() float64 {
	switch s {
	case Female:
		return -0.5
	case Male:
		return 0.5
	default:
		return 0
	}
}

// A Split says where the cascade divides by sex. The zero value fits the root for both sexes, then for each, and all
// other nodes for each; if the model has no covariate named "sex", it fits both sexes throughout.
//
// A job of one sex uses that sex's rows and the both-sex rows.
type Split struct {
	// Level is the first level that is fitted by sex.
	Level Level
	// Nodes are further nodes at and below which jobs are by sex.
	Nodes []string
	// NoRefit drops the both-sex job of the first nodes that are fitted by sex. Their priors then come from the
	// both-sex job one level up.
	NoRefit bool
	// Only restricts the whole cascade to one sex; empty, or Whole, means no restriction.
	Only Sex

	// Covariate holds each row's sex; empty means "sex".
	Covariate string
	// Groups lists its values; nil means Female, Both and Male with their codes. Whole alone means that no covariate is sex.
	Groups []Group
	// Whole is the group that divides into the others; empty means Both.
	Whole Sex
}

// A Group is a value of the covariate that a cascade is split by.
type Group struct {
	Sex   Sex
	Value float64
}

const defaultSexCovariate = "sex"

func (s Split) withDefaults() Split {
	s.Covariate = cmp.Or(s.Covariate, defaultSexCovariate)
	s.Whole = cmp.Or(s.Whole, Both)
	s.Only = cmp.Or(s.Only, s.Whole)
	if s.Groups == nil {
		for _, sex := range []Sex{Female, Both, Male} {
			s.Groups = append(s.Groups, Group{sex, sex.Code()})
		}
	}
	return s
}

// group returns the index of a sex in Groups, or -1.
func (s *Split) group(sex Sex) int {
	sex = cmp.Or(sex, s.Whole)
	return slices.IndexFunc(s.Groups, func(g Group) bool { return g.Sex == sex })
}

// parts lists the groups that Whole divides into.
func (s *Split) parts() []Sex {
	var parts []Sex
	for _, g := range s.Groups {
		if g.Sex != s.Whole {
			parts = append(parts, g.Sex)
		}
	}
	return parts
}

// reach is the largest distance of a group's value from that of Whole.
func (s *Split) reach() float64 {
	whole, reach := s.Groups[s.group(s.Whole)].Value, 0.0
	for _, g := range s.Groups {
		reach = max(reach, math.Abs(g.Value-whole))
	}
	return reach
}
