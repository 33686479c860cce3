// The one translation unit that includes Boost, which is slow to compile.
#include "numerics/special.hpp"

#include <boost/math/distributions/students_t.hpp>
#include <boost/math/special_functions/digamma.hpp>
#include <boost/math/special_functions/gamma.hpp>
#include <boost/math/special_functions/trigamma.hpp>

namespace deplife::special {
namespace {
namespace math = boost::math;
namespace policies = boost::math::policies;

// Promotion to long double would make the t quantile 11 times slower.
using Policy = policies::policy<
    policies::promote_double<false>, policies::domain_error<policies::ignore_error>,
    policies::pole_error<policies::ignore_error>, policies::overflow_error<policies::ignore_error>,
    policies::evaluation_error<policies::ignore_error>, policies::rounding_error<policies::ignore_error>>;
using StudentT = math::students_t_distribution<double, Policy>;
}  // namespace

double log_gamma(double x) { return math::lgamma(x, Policy()); }
double digamma(double x) { return math::digamma(x, Policy()); }
double trigamma(double x) { return math::trigamma(x, Policy()); }
double gamma_p(double shape, double x) { return math::gamma_p(shape, x, Policy()); }
double gamma_q(double shape, double x) { return math::gamma_q(shape, x, Policy()); }
double gamma_p_inverse(double shape, double p) { return math::gamma_p_inv(shape, p, Policy()); }
double gamma_q_inverse(double shape, double q) { return math::gamma_q_inv(shape, q, Policy()); }
double student_t_cdf(double df, double x) { return math::cdf(StudentT(df), x); }
double student_t_quantile(double df, double p) { return math::quantile(StudentT(df), p); }

}  // namespace deplife::special
