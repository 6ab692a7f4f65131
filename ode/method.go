// Package ode follows one birth cohort through the illness-death model
//
//	dS/da = -(iota + omega) S + rho C
//	dC/da = iota S - (rho + chi + omega) C
//
// where S is the share of the cohort that is alive and susceptible and C the share that is alive with the condition.
package ode

import "github.com/epicascade/epicascade/internal/enum"

// A Method says how a step is taken, and which rates may be zero. The four eigenvector methods all give the exact
// solution for rates that are constant over the step.
type Method int

// The methods.
const (
	IotaPosRhoZero  Method = iota // incidence, no remission
	IotaPosRhoPos                 // incidence and remission
	IotaZeroRhoPos                // remission, no incidence
	IotaZeroRhoZero               // neither
	Trapezoidal                   // any rates; a step whose hazard passes 2, where the rule turns negative, is exact
	NoODE                         // for models that measure rates directly; steps, if any, are trapezoidal
)

var methodNames = enum.Names[Method]{
	"iota_pos_rho_zero", "iota_pos_rho_pos", "iota_zero_rho_pos", "iota_zero_rho_zero", "trapezoidal", "no_ode",
}

// String returns the name that files use.
func (m Method) String() string { return methodNames.String(m) }

// MarshalText implements [encoding.TextMarshaler].
func (m Method) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (m *Method) UnmarshalText(text []byte) error { return methodNames.Unmarshal(m, text) }

// IsExact reports whether m is one of the eigenvector methods.
func (m Method) IsExact() bool { return m != Trapezoidal && m != NoODE }

// AllowsIota reports whether incidence may differ from zero.
func (m Method) AllowsIota() bool { return m != IotaZeroRhoPos && m != IotaZeroRhoZero }

// AllowsRho reports whether remission may differ from zero.
func (m Method) AllowsRho() bool { return m != IotaPosRhoZero && m != IotaZeroRhoZero }
