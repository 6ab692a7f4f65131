package dismod

import "github.com/epicascade/epicascade/internal/enum"

// A Rate is one of the five functions of age and time that drive the model.
type Rate int

// The rates, per person-year but for Pini.
const (
	Pini  Rate = iota // prevalence at the first age
	Iota              // incidence among the susceptible
	Rho               // remission
	Chi               // excess mortality of those with the condition
	Omega             // mortality from other causes
)

const numRates = 5

var rateNames = enum.Names[Rate]{"pini", "iota", "rho", "chi", "omega"}

// String returns the name that files use.
func (r Rate) String() string { return rateNames.String(r) }

// MarshalText implements [encoding.TextMarshaler].
func (r Rate) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (r *Rate) UnmarshalText(text []byte) error { return rateNames.Unmarshal(r, text) }

// An Integrand is a quantity that studies measure. S and C are the shares of a birth cohort that are alive without
// and with the condition, and P = C/(S+C).
type Integrand int

// The integrands.
const (
	Sincidence      Integrand = iota // iota: new cases per susceptible person-year
	Remission                        // rho
	MtExcess                         // chi
	MtOther                          // omega
	MtWith                           // omega + chi: deaths per person-year with the condition
	Susceptible                      // S
	WithC                            // C
	Prevalence                       // P
	Tincidence                       // iota (1-P): new cases per person-year of the whole population
	MtSpecific                       // chi P: deaths from the condition per person-year of the whole population
	MtAll                            // omega + chi P
	MtStandard                       // (omega + chi) / (omega + chi P)
	RelRisk                          // 1 + chi/omega
	MultiplierValue                  // the group value of the multiplier that Row.Multiplier names
)

var integrandNames = enum.Names[Integrand]{
	"Sincidence", "remission", "mtexcess", "mtother", "mtwith", "susceptible", "withC", "prevalence",
	"Tincidence", "mtspecific", "mtall", "mtstandard", "relrisk", "mulcov",
}

// String returns the name that files use.
func (i Integrand) String() string { return integrandNames.String(i) }

// MarshalText implements [encoding.TextMarshaler].
func (i Integrand) MarshalText() ([]byte, error) { return []byte(i.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (i *Integrand) UnmarshalText(text []byte) error { return integrandNames.Unmarshal(i, text) }

// NeedsODE reports whether i depends on a cohort's history.
func (i Integrand) NeedsODE() bool { return i >= Susceptible && i <= MtStandard }

// A MultiplierType says what a covariate acts on.
type MultiplierType int

// The types of multiplier, for a multiplier m and a covariate x less its reference.
const (
	RateValue MultiplierType = iota // multiplies a rate by exp(m x)
	MeasValue                       // multiplies an integrand by exp(m x)
	MeasNoise                       // adds m x to the noise effect of an integrand's data
)

var multiplierTypeNames = enum.Names[MultiplierType]{"rate_value", "meas_value", "meas_noise"}

// String returns the name that files use.
func (t MultiplierType) String() string { return multiplierTypeNames.String(t) }

// MarshalText implements [encoding.TextMarshaler].
func (t MultiplierType) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (t *MultiplierType) UnmarshalText(text []byte) error {
	return multiplierTypeNames.Unmarshal(t, text)
}

// A NoiseEffect says how the MeasNoise effect E changes a measurement's standard deviation D.
type NoiseEffect int

// The forms of measurement noise.
const (
	AddStdScaleAll  NoiseEffect = iota // D (1 + E)
	AddStdScaleNone                    // D + E
	AddVarScaleAll                     // D sqrt(1 + E)
	AddVarScaleNone                    // sqrt(D² + E)
)

var noiseEffectNames = enum.Names[NoiseEffect]{
	"add_std_scale_all", "add_std_scale_none", "add_var_scale_all", "add_var_scale_none",
}

// String returns the name that files use.
func (n NoiseEffect) String() string { return noiseEffectNames.String(n) }

// MarshalText implements [encoding.TextMarshaler].
func (n NoiseEffect) MarshalText() ([]byte, error) { return []byte(n.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (n *NoiseEffect) UnmarshalText(text []byte) error { return noiseEffectNames.Unmarshal(n, text) }

// Effects says which variables a fit estimates.
type Effects int

// The kinds of fit.
const (
	Both   Effects = iota // the fixed effects, with the random effects integrated out and then set to their mode
	Fixed                 // the fixed effects, with the random effects at zero
	Random                // the random effects, with the fixed effects at their start
)

var effectsNames = enum.Names[Effects]{"both", "fixed", "random"}

// String returns the name that files use.
func (e Effects) String() string { return effectsNames.String(e) }

// MarshalText implements [encoding.TextMarshaler].
func (e Effects) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText accepts a name in any letter case.
func (e *Effects) UnmarshalText(text []byte) error { return effectsNames.Unmarshal(e, text) }
