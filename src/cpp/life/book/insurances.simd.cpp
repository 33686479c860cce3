// Insurances. Claims are summed by parts, so that only the order of two deaths needs a density.
#include <functional>
#include <numeric>

#include "life/book/valuer.hpp"

namespace deplife::life::DEPLIFE_ISA {

// When a death at `time` is paid for.
double Valuer::claim_date(double time) const {
  if (static_cast<Timing>(contracts_.timing[row_]) == Timing::continuous) return time;
  return std::floor(time + lives_->duration) + 1 - lives_->duration;
}

// The policy's anniversaries between two times, if claims wait for them.
void Valuer::add_claim_dates(double from, double to, std::vector<double>& dates) const {
  if (static_cast<Timing>(contracts_.timing[row_]) == Timing::continuous) return;
  const double first = claim_date(from + kSameDay);
  for (int year = 0; first + year < to - kSameDay; ++year) dates.push_back(first + year);
}

// The sum of weight times the fall in the chance of being in force. The weight is the discount to the claim's
// date times the chance of not having lapsed; it jumps at anniversaries, and drifts in between.
double Valuer::claims(const Mix& mix, View view, double from, double to) {
  const bool at_once = static_cast<Timing>(contracts_.timing[row_]) == Timing::continuous;
  times_.assign(1, from);
  add_claim_dates(from, to, times_);
  times_.push_back(at_once ? to : claim_date(times_.back() + kSameDay));
  const std::size_t n = times_.size();
  pad(times_);
  double* jumps = weights_.reserve(n);
  discount_.factors({times_.data(), n}, jumps);
  std::fill(times_.begin() + static_cast<std::ptrdiff_t>(n - 1), times_.end(), to);
  for (std::size_t i = 1; i + 1 < n; ++i) jumps[i] = jumps[i + 1] - jumps[i];
  jumps[n - 1] = -jumps[n - 1];
  jumps[0] = 1;  // only its sign counts
  fill(1, jumps + n, 0);
  const Grid grid{times_.data(), n};
  staying_.apply(grid, jumps);
  const double* in_force = evaluate(mix, view, grid, jumps);
  // Measuring from the first probability avoids cancellation.
  const double at_start = in_force[0];
  double value = 0;
  for (std::size_t i = 1; i < n; ++i) value += jumps[i] * (in_force[i] - at_start);
  if (!at_once && staying_.lapses == nullptr) return value;

  const auto drift = [&](const Grid& nodes, double* out) {
    claim_weights(nodes, out);
    for (std::size_t i = 0; i < nodes.n; ++i) {
      const double time = nodes.time(i);
      const double lapsing =
          staying_.lapses != nullptr ? staying_.lapses->force(staying_.duration + time) : 0;
      out[i] *= -(lapsing + (at_once ? discount_.force(time) : 0));
    }
    pass(
        nodes.n, out, [&](const Vec& weight, const Vec& p) { return weight * (p - at_start); }, out,
        evaluate(mix, view, nodes, out));
  };
  const double noise = kProbabilityNoise * envelope_at(mix, view, from) * discount_.factor(from);
  std::vector<double>& breaks = breaks_until(to);
  add_claim_dates(from, to, breaks);
  return value + integrator_.integrate(from, to, breaks, noise, drift);
}

// What 1 is worth today that is claimed for a death at each time.
void Valuer::claim_weights(const Grid& grid, double* out) {
  double* dates = weights_.reserve(grid.n);
  for (std::size_t i = 0; i < padded(grid.n); ++i) dates[i] = claim_date(grid.time(i));
  discount_.factors({dates, grid.n}, out);
  staying_.apply(grid, out);
}

void Valuer::first_death_density(int axis, View view, const Grid& grid, double* out) {
  view == kModel ? couple_->first_death_density(axis, grid, out)
                 : couple_->plain_first_death_density(axis, grid, out);
}

// A table's hazard has no bound at its end, so the last instant is taken as a whole. Shortens `to` to leave
// it out, and returns the chance that life `axis` dies first in it.
double Valuer::last_instant(int axis, View view, double from, double& to) {
  const double end = couple_->years_together();
  if (end > to + kSameDay || end - kLastInstant <= from) return 0;
  to = end - kLastInstant;
  double densities[2][kWidth];
  for (const int k : {0, 1}) first_death_density(k, view, moment(to), densities[k]);
  const double own = densities[axis][0];
  return own > 0 ? evaluate_at({{}, 1}, view, to) * own / (own + densities[1 - axis][0]) : 0;
}

double Valuer::first_deaths(int axis, View view, double from, double to) {
  if (view == kSameMargins) return first_deaths_apart(axis, from, to);
  const double last = last_instant(axis, view, from, to);
  std::vector<double>& breaks = breaks_until(to);
  couple_->add_singularities(to, breaks);
  add_claim_dates(from, to, breaks);
  const auto integrand = [&](const Grid& grid, double* out) {
    claim_weights(grid, out);
    first_death_density(axis, view, grid, values_.reserve(grid.n));
    pass(grid.n, out, std::multiplies<>(), out, values_.data());
  };
  return integrator_.integrate(from, to, breaks, 0, integrand) +
         last * discount_.factor(claim_date(to)) * staying_.chance(to);
}

// Leaves in weights_ the chance that `dying` ends near each Gauss point of the edges, from a parabola through
// each step, and the points in times_.
Grid Valuer::deaths_at_points(const Mix& dying, View view, const std::vector<double>& edges) {
  times_.assign(1, edges[0]);
  for (std::size_t i = 1; i < edges.size(); ++i)
    times_.insert(times_.end(), {(edges[i - 1] + edges[i]) / 2, edges[i]});
  const std::size_t n = times_.size();
  pad(times_);
  const double* p = evaluate(dying, view, {times_.data(), n});
  double* deaths = weights_.reserve(n);
  for (std::size_t i = 0; i + 2 < n; i += 2) {
    const double bend = 2 * kGaussOffset * (p[i] + p[i + 2] - 2 * p[i + 1]);
    deaths[i] = (p[i] - p[i + 2]) / 2 + bend;
    deaths[i + 1] = (p[i] - p[i + 2]) / 2 - bend;
  }
  return gauss_points(edges);
}

const std::vector<double>& Valuer::claim_edges(double from, double to) {
  std::vector<double>& breaks = breaks_until(to);
  couple_->add_singularities(to, breaks);
  add_claim_dates(from, to, breaks);
  return monthly_edges(from, to, breaks);
}

// Independent lives that keep the model's own survival curves. Those have no density at hand.
double Valuer::first_deaths_apart(int axis, double from, double to) {
  Mix own, partner;
  own.alive[axis] = partner.alive[1 - axis] = 1;
  const Grid grid = deaths_at_points(own, kModel, claim_edges(from, to));
  double* worth = rises_.reserve(grid.n);
  pass(grid.n, worth, std::multiplies<>(), weights_.data(), evaluate(partner, kModel, grid));
  claim_weights(grid, values_.data());
  pass(grid.n, worth, std::multiplies<>(), worth, values_.data());
  return block_sum(worth, grid.n);
}

// Writes the chances of a claim at each of times_, which are in weights_, on the dates of payment.
void Valuer::record_deaths(const Grid& grid, View view, double amount) {
  double* deaths = weights_.data();
  staying_.apply(grid, deaths);
  scale(grid.n, deaths, amount, deaths);
  fill(1, deaths + grid.n, 0);
  for (double& time : times_) time = claim_date(time);
  record(kMember, view, {grid, false}, deaths);
}

void Valuer::record_claims(const Mix& mix, View view, double from, double to, double amount) {
  if (static_cast<Timing>(contracts_.timing[row_]) == Timing::continuous || staying_.lapses != nullptr)
    return record_deaths(deaths_at_points(mix, view, claim_edges(from, to)), view, amount);
  edges_.assign(1, from);
  add_claim_dates(from, to, edges_);
  edges_.push_back(to);
  record_deaths(deaths_at_points(mix, view, edges_), view, amount);
}

void Valuer::record_first_deaths(int axis, View view, double from, double to, double amount) {
  const double last = last_instant(axis, view, from, to);
  const std::vector<double>& edges = claim_edges(from, to);
  const Grid grid = gauss_points(edges);
  double* deaths = weights_.reserve(grid.n);
  first_death_density(axis, view, grid, deaths);
  for (std::size_t i = 0; i < grid.n; ++i) deaths[i] *= (edges[i / 2 + 1] - edges[i / 2]) / 2;
  deaths[grid.n - 1] += last;
  record_deaths(grid, view, amount);
}

// By parts: being in force at an edge counts for the step that it opens, and against the one before.
void Valuer::plan_claims(const Mix& mix, double from, double to, double amount, int dies_first) {
  std::vector<double> edges = claim_edges(from, to);
  const std::size_t steps = edges.size() - 1;
  times_.clear();
  for (std::size_t i = 0; i < steps; ++i) times_.push_back((edges[i] + edges[i + 1]) / 2);
  pad(times_);
  double* jumps = rises_.reserve(steps + 1);
  claim_weights({times_.data(), steps}, jumps);
  jumps[steps] = 0;
  std::adjacent_difference(jumps, jumps + steps + 1, jumps);
  pad(edges);
  add_term(kMember, mix, {edges.data(), steps + 1}, jumps, amount, dies_first);
}

void Valuer::add_insurance(double amount) {
  const auto product = static_cast<Product>(contracts_.product[row_]);
  const double from = max(contracts_.deferral[row_] - lives_->duration, 0.0);
  const double end = contracts_.deferral[row_] + contracts_.term[row_] - lives_->duration;
  const bool ordered = product == Product::x_dies_first || product == Product::y_dies_first;
  const int axis = product == Product::x_dies_first ? 0 : 1;
  Mix in_force = payable_.mix_of(ordered ? Shares{1, 0, 0} : shares());
  if (ordered) in_force.single = 0;
  if (end < -kSameDay || in_force.empty()) return;

  Views views{};
  for (std::uint8_t number = 0; number < kViews; ++number) {
    const auto view = static_cast<View>(number);
    // Survival curves do not order deaths: all that is sure is between nothing and any death of that life.
    const bool recorded =
        view == kModel ? wanted_->records() : view == kIndependent && diaries_.flows != nullptr;
    if (!(wanted_->views[view] || recorded) || (ordered && view == kLower)) continue;
    const bool by_density = ordered && view != kUpper;
    Mix mix = in_force;
    if (ordered && view == kUpper) std::swap(mix.both, mix.alive[axis]);
    if (product == Product::endowment) {
      const double matures = max(end, 0.0);
      double expected[kWidth] = {evaluate_at(mix, view, matures) * staying_.chance(matures)};
      views[view] = discount_.factor(matures) * expected[0];
      const double worth = discount_.factor(matures) * staying_.chance(matures);
      if (view == kModel) add_term(kMember, mix, moment(matures), &worth, amount);
      expected[0] *= amount;
      if (recorded) record(kMember, view, {moment(matures), false}, expected);
    }
    if (end - from <= kSameDay) continue;
    double value = 0;
    until_negligible(mix, from, end, [&](double to) {
      value = by_density ? mix.both * first_deaths(axis, view, from, to) : claims(mix, view, from, to);
      return to >= end || is_whole(value, envelope_at(mix, view, to) * discount_.factor(to));
    });
    views[view] += value;
    if (!recorded) continue;
    const double reached = until_negligible(
        mix, from, end, [&](double to) { return to >= end || is_whole(value, envelope_at(mix, view, to)); });
    if (reached - from <= kSameDay) continue;
    if (wanted_->plan) {
      plan_claims(mix, from, reached, amount, ordered ? axis : -1);
      if (ordered) diaries_.plan->expected += amount * in_value(kMember) * value;
      continue;
    }
    by_density ? record_first_deaths(axis, view, from, reached, mix.both * amount)
               : record_claims(mix, view, from, reached, amount);
  }
  credit(kMember, amount * max(views[kModel], 0.0));
  credit(kMember, views, amount);
}

}  // namespace deplife::life::DEPLIFE_ISA
