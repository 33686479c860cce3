// Runs each question over a book, on all threads.
#include "life/kernels.hpp"

#include "life/couple.hpp"
#include "life/workers.hpp"
#include "numerics/random.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

constexpr std::size_t kGrain = 512;

class Sampler {
 public:
  explicit Sampler(const Model& model) : household_(model), shock_rate_(model.shock_rate) {}

  // The first death, then whose it is, then the survivor's own.
  Status draw(Lives lives, const double (&uniforms)[3], double* out) {
    Couple* couple = &household_.start(lives);
    if (couple->status() != Status::fine) return couple->status();
    const double first = time_at(*couple, kBoth, uniforms[0]);
    if (couple->status() != Status::fine) return couple->status();
    if (first >= kMaxYears) return Status::no_limit;
    out[0] = out[1] = first;

    double densities[2][kWidth];
    for (const int axis : {0, 1}) couple->first_death_density(axis, moment(first), densities[axis]);
    const double pick = uniforms[1] * (densities[0][0] + densities[1][0] + shock_rate_ * uniforms[0]);
    if (pick > densities[0][0] + densities[1][0]) return Status::fine;
    const int survivor = pick < densities[0][0] ? 1 : 0;

    lives.duration += first;
    lives.died[1 - survivor] = lives.duration;
    couple = &household_.start(lives);
    // A survivor who cannot exist died at the same moment, as comonotonic twins do.
    if (couple->status() != Status::fine) return Status::fine;
    const double alone = time_at(*couple, survivor, uniforms[2]);
    if (couple->status() == Status::fine) out[survivor] += alone;
    return alone >= kMaxYears ? Status::no_limit : Status::fine;
  }

 private:
  static constexpr int kBoth = 2;
  static constexpr std::size_t kSections = 8;

  // The last time at which the curve is above `level`, by cutting the bracket in nine until it is tiny.
  double time_at(Couple& couple, int which, double level) {
    const Needs needs{{which == 0, which == 1}, which == kBoth};
    double low = 0;
    double width = 1.5 * kMaxYears;
    double offsets[kSections];
    while (width > 1e-9) {
      width /= kSections + 1;
      for (std::size_t i = 0; i < kSections; ++i) offsets[i] = low + width * static_cast<double>(i + 1);
      couple.curves({offsets, kSections}, needs, curves_);
      const Buffer& curve = which == kBoth ? curves_.both : curves_.alive[which];
      for (std::size_t i = 0; i < kSections && curve[i] > level; ++i) low = offsets[i];
    }
    return low;
  }

  Household household_;
  Curves curves_;
  double shock_rate_;
};

}  // namespace

void survival(const Book& book, Column<double> times, double* out) {
  const auto work = [&](Household& household, std::size_t begin, std::size_t end) {
    Curves curves;
    for (std::size_t i = begin; i < end; ++i) {
      Couple& couple = household.start(book.lives[i]);
      const Needs needs{{couple.alive(0), couple.alive(1)}, couple.alive(0) && couple.alive(1)};
      const bool asked = couple.status() == Status::fine && (needs.alive[0] || needs.alive[1]);
      if (asked) couple.curves(moment(min(times[i], 4 * kMaxYears)), needs, curves);
      out[3 * i] = asked && needs.both ? curves.both[0] : 0.0;
      for (const int axis : {0, 1})
        out[3 * i + 1 + axis] = asked && needs.alive[axis] ? curves.alive[axis][0] : 0.0;
      book.status[i] = couple.status();
    }
  };
  for_each_piece<Household>(book.n, kGrain, work, book.model);
}

void hazards(const Book& book, int axis, double* out) {
  const auto work = [&](Household& household, std::size_t begin, std::size_t end) {
    for (std::size_t i = begin; i < end; ++i) {
      Couple& couple = household.start(book.lives[i]);
      const bool asked = couple.status() == Status::fine && couple.alive(axis);
      out[2 * i] = asked ? couple.law_hazard(axis) : kNaN;
      out[2 * i + 1] = asked ? couple.hazard_factor(axis) : kNaN;
      book.status[i] = couple.status();
    }
  };
  for_each_piece<Household>(book.n, kGrain, work, book.model);
}

void sample(const Book& book, std::uint64_t seed, std::uint64_t first_row, double* out) {
  const auto work = [&](Sampler& sampler, std::size_t begin, std::size_t end) {
    Block draws[3];
    for (std::size_t first = begin; first < end; first += kBlock) {
      const std::size_t n = std::min(kBlock, end - first);
      RandomBlock random(seed, 0, first_row + first, n);
      for (Block& block : draws) random.uniforms(block);
      for (std::size_t i = 0; i < n; ++i) {
        const double uniforms[] = {draws[0].values[i], draws[1].values[i], draws[2].values[i]};
        book.status[first + i] = sampler.draw(book.lives[first + i], uniforms, out + 2 * (first + i));
      }
    }
  };
  for_each_piece<Sampler>(book.n, kGrain, work, book.model);
}

}  // namespace deplife::life::DEPLIFE_ISA
