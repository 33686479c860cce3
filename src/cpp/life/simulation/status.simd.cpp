#include "life/simulation/status.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <span>

namespace deplife::life::DEPLIFE_ISA {
namespace {

// How many times a term pays on `status`; or 0, if it pays on anything else.
double multiple_of(const Mix& status, const Term& term) {
  const Mix& mix = term.mix;
  const double times = mix.alive[0] + mix.alive[1] + mix.both;  // while both live
  const auto fits = [times](double own, double share) {
    return abs(own - times * share) <= 1e-12 * abs(times);
  };
  const bool plain = mix.single == 0 && is_nan(term.x_until) && term.dies_first < 0;
  return plain && fits(mix.alive[0], status.alive[0]) && fits(mix.alive[1], status.alive[1]) ? times : 0;
}

// All the terms as one, which pays once on `status`.
Term merged(const Plan& plan, const Mix& status) {
  std::vector<std::array<double, 3>> dates;
  for (const Term& term : plan.terms) {
    const std::ptrdiff_t earlier = std::ssize(dates);
    const double shares = multiple_of(status, term);
    for (std::size_t i = 0; i < term.weights.size(); ++i)
      dates.push_back({term.times[i], shares * term.weights[i], term.chances[i] / shares});
    std::ranges::inplace_merge(dates, dates.begin() + earlier, {}, [](const auto& date) { return date[0]; });
  }
  Term all;
  for (const auto& [time, weight, chance] : dates) {
    all.weights.push_back(weight);
    all.chances.push_back(chance);
  }
  return all;
}

}  // namespace

bool StatusDraws::set(const Plan& plan, double factor) {
  // In turn: x is alive, y is, both are, and either is.
  const Mix statuses[] = {{{1, 0}, 0}, {{0, 1}, 0}, {{0, 0}, 1}, {{1, 1}, -1}};
  const Mix* status = std::ranges::find_if(statuses, [&](const Mix& mix) {
    return std::ranges::all_of(plan.terms, [&](const Term& term) { return multiple_of(mix, term) != 0; });
  });
  if (status == std::end(statuses)) return false;
  if (plan.terms.size() == 1) {
    list_outcomes(plan.terms[0], multiple_of(*status, plan.terms[0]), plan.expected, factor);
  } else {
    list_outcomes(merged(plan, *status), 1, plan.expected, factor);
  }
  fill_slots();
  return true;
}

void StatusDraws::list_outcomes(const Term& term, double shares, double expected, double factor) {
  const double to_draws = 0x1p32 / shares;
  std::size_t dates = term.weights.size();
  while (dates > 0 && term.chances[dates - 1] * to_draws < 0.5) --dates;
  const std::size_t slots = std::bit_ceil(dates + 1);
  slot_bits_ = 32 - std::countr_zero(slots);
  const std::int64_t slot_width = std::int64_t{1} << slot_bits_;
  for (auto* list : {&light_, &heavy_}) list->resize(std::max(list->size(), slots));
  std::size_t lights = 0, heavies = 0;
  std::int64_t reaching = std::int64_t{1} << 32;
  double paid = -expected;
  const auto list = [&](std::int64_t going_on) {
    const Outcome outcome{reaching - going_on, factor * paid};
    (outcome.width < slot_width ? light_[lights++] : heavy_[heavies++]) = outcome;
    reaching = going_on;
  };
  for (std::size_t i = 0; i < dates; ++i) {
    list(std::min(reaching, static_cast<std::int64_t>(max(0.0, term.chances[i] * to_draws + 0.5))));
    paid += shares * term.weights[i];
  }
  list(0);
  lights_ = lights;
  heavies_ = heavies;
}

// Each light outcome gets a slot, which a heavy one tops up until it is light itself. As the widths are whole
// numbers that add up to the slots', neither kind runs out early.
// Outcomes with no chance make up the number of slots.
void StatusDraws::fill_slots() {
  const std::int64_t slot_width = std::int64_t{1} << slot_bits_;
  offsets_.resize(light_.size());
  values_.resize(2 * light_.size());
  std::int64_t slot = 0;
  const auto fill = [&](const Outcome& light, Outcome& heavy) {
    const auto at = static_cast<std::size_t>(slot);
    offsets_[at] = static_cast<std::uint64_t>(++slot * slot_width - light.width);
    values_[2 * at] = light.value;
    values_[2 * at + 1] = heavy.value;
    heavy.width -= slot_width - light.width;
  };
  const Outcome* light = light_.data();
  const Outcome* const last_light = light + lights_;
  Outcome spent{slot_width, 0};
  for (Outcome heavy : std::span(heavy_).first(heavies_)) {
    if (spent.width < slot_width) fill(spent, heavy);
    while (heavy.width > slot_width) fill(light != last_light ? *light++ : Outcome{}, heavy);
    spent = heavy;
    if (heavy.width == slot_width) fill({}, heavy);
  }
}

void StatusDraws::add(const Block& bits, std::size_t n, double* sums) const {
  const auto* bytes = reinterpret_cast<const unsigned char*>(bits.values);
  const std::uint64_t* offsets = offsets_.data();
  const double* values = values_.data();
  const int shift = slot_bits_;
#ifdef __GNUC__
#pragma GCC unroll 8
#endif
  for (std::size_t i = 0; i < n; ++i) {
    std::uint32_t word = 0;
    std::memcpy(&word, bytes + i * sizeof word, sizeof word);
    const std::uint64_t draw = word;
    sums[i] += values[(draw + offsets[draw >> shift]) >> shift];
  }
}

}  // namespace deplife::life::DEPLIFE_ISA
