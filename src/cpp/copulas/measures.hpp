// Kendall's tau and Spearman's rho, and the parameters that give them.
#pragma once

#include "copulas/spec.hpp"
#include "numerics/dispatch.hpp"

namespace deplife::copulas {

enum class Measure { tau, rho };

// Tau takes well under a microsecond. Rho is a double integral for Clayton, Gumbel, Joe and Student t.
DEPLIFE_KERNEL(double measure_of(Measure measure, const Bivariate& pair))

// The theta at which `pair`'s family, df and reflection have this value. A value beyond the family's
// range gives the nearest end of the range, which may be infinite.
DEPLIFE_KERNEL(double theta_from(Measure measure, const Bivariate& pair, double value))

}  // namespace deplife::copulas
