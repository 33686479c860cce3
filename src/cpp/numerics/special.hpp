// Scalar special functions, from Boost.Math. They are thread-safe and never throw: an argument
// outside the domain gives NaN, and an overflow gives infinity.
#pragma once

namespace deplife::special {

double log_gamma(double x);
double digamma(double x);
double trigamma(double x);

// The regularised incomplete gamma function, its complement, and their inverses in x.
double gamma_p(double shape, double x);
double gamma_q(double shape, double x);
double gamma_p_inverse(double shape, double p);
double gamma_q_inverse(double shape, double q);

double student_t_cdf(double df, double x);
double student_t_quantile(double df, double p);

}  // namespace deplife::special
