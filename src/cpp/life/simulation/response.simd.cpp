#include "life/simulation/response.hpp"

#include <algorithm>

namespace deplife::life::DEPLIFE_ISA {
namespace {

// In the order of a Mix. One that is not needed is null.
std::array<const double*, 4> curves_of(Couple& couple, const Grid& grid, const Needs& needs, Curves& out) {
  couple.curves(grid, needs, out);
  if (needs.plain[0]) scale(grid.n, out.plain[0].data(), out.plain_scale[0], out.plain[0].data());
  const Chances at(out, needs, nullptr);
  return {at.alive[0], at.alive[1], at.both, at.plain[0]};
}

}  // namespace

void Response::set(Couple& couple, const Plan& plan) {
  parts_.clear();
  for (const Term& term : plan.terms) {
    const auto found = std::ranges::find_if(parts_, [&](const Part& part) { return part.takes(term); });
    Part& part = found != parts_.end() ? *found : parts_.emplace_back();
    part.needs.x_until = term.x_until;
    add_needs(term.mix, kModel, part.needs);
    part.last = max(part.last, term.times.back());
  }
  for (Part& part : parts_) weigh(couple, plan, part);
  at_centre_ = 0;
  at_centre_ = change(couple);
}

double Response::change(Couple& couple) {
  double sum = -at_centre_;
  for (const Part& part : parts_) {
    const auto at = curves_of(couple, part.grid(), part.needs, curves_);
    for (std::size_t c = 0; c < kCurves; ++c)
      sum += at[c] != nullptr ? dot(part.weights[c].data(), at[c], part.n) : 0;
  }
  return sum;
}

void Response::weigh(Couple& couple, const Plan& plan, Part& part) {
  const double start = is_nan(part.needs.x_until) ? 0 : part.needs.x_until;
  part.n = static_cast<std::size_t>(max(part.last, start) - floor(start)) + 2;
  part.times.resize(padded(part.n));
  for (std::size_t k = 0; k < part.times.size(); ++k)
    part.times[k] = max(start, floor(start) + static_cast<double>(k));
  for (auto& weights : part.weights) weights.assign(padded(part.n), 0.0);
  const auto central = curves_of(couple, part.grid(), part.needs, yearly_);
  for (const Term& term : plan.terms) {
    if (!part.takes(term)) continue;
    const auto at = curves_of(couple, {term.times.data(), term.weights.size()}, part.needs, curves_);
    const double shares[] = {term.mix.alive[0], term.mix.alive[1], term.mix.both, term.mix.single};
    for (std::size_t c = 0; c < kCurves; ++c) {
      if (shares[c] != 0) spread(term, part, shares[c], at[c], central[c], part.weights[c]);
    }
  }
}

// Shares each payment between the years on either side of it.
void Response::spread(const Term& term, const Part& part, double share, const double* at,
                      const double* central, std::vector<double>& weights) {
  const std::size_t n = term.weights.size();
  const auto logarithm = [](const Vec& p) { return log(max(p, Vec(1e-300))); };
  pass(n, logs_.reserve(n), logarithm, at);
  pass(part.n, yearly_logs_.reserve(part.n), logarithm, central);
  const double first_year = floor(part.times[0]);
  for (std::size_t i = 0; i < n; ++i) {
    const auto year = static_cast<std::size_t>(max(term.times[i] - first_year, 0.0));
    if (central[year] < 1e-200) break;
    const double fall = yearly_logs_[year] - yearly_logs_[year + 1];
    double later = fall > 1e-12 ? min(max((yearly_logs_[year] - logs_[i]) / fall, 0.0), 1.0) : 0;
    if (central[year + 1] < 1e-200) later = 0;
    const double paid = share * term.weights[i] * at[i];
    weights[year] += paid * (1 - later) / central[year];
    if (later > 0) weights[year + 1] += paid * later / central[year + 1];
  }
}

}  // namespace deplife::life::DEPLIFE_ISA
