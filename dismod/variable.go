package dismod

import (
	"fmt"

	"github.com/epicascade/epicascade/internal/enum"
	"github.com/epicascade/epicascade/priors"
)

// A Kind is a class of variables.
type Kind int

// The kinds of variable. Child and subgroup effects are random effects, and the rest fixed effects.
const (
	ParentRate Kind = iota
	ChildEffect
	GroupMultiplier
	SubgroupEffect
	MulStdValue
	MulStdDAge
	MulStdDTime
)

var kindNames = enum.Names[Kind]{
	"parent_rate", "child_effect", "group_multiplier", "subgroup_effect", "mulstd_value", "mulstd_dage", "mulstd_dtime",
}

// String returns the name that files use.
func (k Kind) String() string { return kindNames.String(k) }

// MarshalText implements [encoding.TextMarshaler].
func (k Kind) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (k *Kind) UnmarshalText(text []byte) error { return kindNames.Unmarshal(k, text) }

// IsRandom reports whether variables of the kind are random effects.
func (k Kind) IsRandom() bool { return k == ChildEffect || k == SubgroupEffect }

// A Key identifies a variable. Fields that do not apply to its kind are zero.
type Key struct {
	Kind Kind
	// Rate is that of a ParentRate or a ChildEffect.
	Rate Rate
	// Multiplier is the index in Model.Multipliers of a GroupMultiplier or a SubgroupEffect.
	Multiplier int
	// Owner names the node of a ChildEffect, the subgroup of a SubgroupEffect, or the smoothing of a standard
	// deviation multiplier.
	Owner string
	// Point is the index in the smoothing's Points.
	Point int
}

// A Variable is one number that the model estimates or holds constant.
type Variable struct {
	Key
	// Smoothing is an index in Model.Smoothings.
	Smoothing int
	Age, Time float64
	// Prior is the value prior.
	Prior priors.Prior
	// Lower and Upper are the limits when both kinds of effect are fitted: the prior's, narrowed by Multiplier.Bound
	// and Options.BoundRandom. Both are 0 for a child without data in the fit.
	Lower, Upper float64
}

// String names the variable in a modeller's terms.
func (v Variable) String() string {
	at := fmt.Sprintf("at age %v, time %v", v.Age, v.Time)
	switch v.Kind {
	case ParentRate:
		return fmt.Sprintf("%v %s", v.Rate, at)
	case ChildEffect:
		return fmt.Sprintf("the effect of %s on %v %s", v.Owner, v.Rate, at)
	case GroupMultiplier:
		return fmt.Sprintf("multiplier %d %s", v.Multiplier, at)
	case SubgroupEffect:
		return fmt.Sprintf("the effect of %s on multiplier %d %s", v.Owner, v.Multiplier, at)
	default:
		return fmt.Sprintf("%v of %s", v.Kind, v.Owner)
	}
}
