// Joint, and the models that need little of their own: pairs, independence, comonotonicity and blocks.
#include "copulas/families.hpp"
#include "copulas/model.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

class IndependentModel final : public Joint::Model {
 public:
  using Model::Model;

  Scale sample(const Draws& draws, Scale /*wanted*/, Block* out) const override {
    RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
    for (std::size_t axis = 0; axis < dim(); ++axis) random.uniforms(out[axis]);
    return Scale::uniform;
  }

  void cdf(const Points& points, double* out) const override {
    Column product(points.n, 1.0);
    for (std::size_t axis = 0; axis < dim(); ++axis) product = product * Span{points.p[axis], points.n};
    evaluate_into(out, product);
  }

  void logpdf(const Points& points, double* out) const override { evaluate_into(out, Column(points.n, 0.0)); }

  void rosenblatt(const Points& points, Block* out) const override {
    for (std::size_t axis = 0; axis < dim(); ++axis) evaluate_into(out[axis], Span{points.p[axis], points.n});
  }

  void inverse_rosenblatt(const Points& levels, Block* out) const override { rosenblatt(levels, out); }
};

class ComonotonicModel final : public Joint::Model {
 public:
  using Model::Model;

  Scale sample(const Draws& draws, Scale /*wanted*/, Block* out) const override {
    Column common(draws.n);
    RandomBlock(draws.seed, draws.stream, draws.first_row, draws.n).uniforms(common.data());
    const Column complement = 1.0 - common;
    for (std::size_t axis = 0; axis < dim(); ++axis) write(common, complement, axis, out);
    return Scale::uniform;
  }

  // The flipped and the unflipped coordinates each move as one, and the two sets are countermonotonic.
  void cdf(const Points& points, double* out) const override {
    Unit<Column> lowest[2] = {{{points.n, 1.0}, {points.n, 0.0}}, {{points.n, 1.0}, {points.n, 0.0}}};
    for (std::size_t axis = 0; axis < dim(); ++axis) {
      Unit<Column>& set = lowest[is_flipped(spec(), axis) ? 1 : 0];
      set.p = min(set.p, Span{points.p[axis], points.n});
      set.q = max(set.q, Span{points.q[axis], points.n});
    }
    evaluate_into(out, max(overlap(lowest[0], lowest[1]), 0.0));
  }

  void logpdf(const Points& /*points*/, double* /*out*/) const override { refuse_density(); }

  void rosenblatt(const Points& points, Block* out) const override {
    inverse_rosenblatt(points, out);
    for (std::size_t axis = 1; axis < dim(); ++axis)
      evaluate_into(out[axis], select(Span{points.p[axis], points.n} < Span{out[axis], points.n}, 0.0, 1.0));
  }

  void inverse_rosenblatt(const Points& levels, Block* out) const override {
    const Unit<Span> common = read(levels, 0);
    for (std::size_t axis = 0; axis < dim(); ++axis) write(common.p, common.q, axis, out);
  }
};

class PairModel final : public Joint::Model {
 public:
  explicit PairModel(const Spec& spec) : Model(spec), pair_(as_bivariate(spec)) {
    if (spec.family == Family::gaussian || spec.family == Family::student_t)
      sampler_ = elliptical_model(spec);
  }

  Scale sample(const Draws& draws, Scale wanted, Block* out) const override {
    if (sampler_) return sampler_->sample(draws, wanted, out);
    visit_family(spec().family, [&]<class F>(F) {
      if constexpr (requires { F::sample_pair(0.0, draws); }) {
        const auto pair = F::sample_pair(spec().theta, draws);
        for (std::size_t axis = 0; axis < 2; ++axis) write(pair[axis].p, pair[axis].q, axis, out);
      } else {
        sample_by_inversion(draws, out);
      }
    });
    return Scale::uniform;
  }

  void cdf(const Points& points, double* out) const override {
    pair_.cdf(points.n, margins(points, 0), margins(points, 1), out);
  }

  void logpdf(const Points& points, double* out) const override {
    pair_.logpdf(points.n, margins(points, 0), margins(points, 1), out);
  }

  void rosenblatt(const Points& points, Block* out) const override {
    evaluate_into(out[0], Span{points.p[0], points.n});
    pair_.conditional(0, points.n, margins(points, 0), margins(points, 1), out[1]);
  }

  void inverse_rosenblatt(const Points& levels, Block* out) const override {
    evaluate_into(out[0], Span{levels.p[0], levels.n});
    pair_.conditional_quantile(0, levels.n, margins(levels, 0), levels.p[1], levels.q[1], out[1]);
  }

 private:
  Margins margins(const Points& points, int axis) const {
    Margins result;
    pair_.margins(axis, points.n, points.p[axis], points.q[axis], result);
    return result;
  }

  void sample_by_inversion(const Draws& draws, Block* out) const {
    RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
    Block p[2], q[2];
    for (std::size_t axis = 0; axis < 2; ++axis) {
      random.uniforms(p[axis]);
      evaluate_into(q[axis], 1.0 - Span{p[axis], draws.n});
    }
    inverse_rosenblatt({draws.n, p, q}, out);
  }

  Pair pair_;
  std::shared_ptr<const Model> sampler_;
};

// Copulas that are independent of one another, side by side.
class BlocksModel final : public Joint::Model {
 public:
  explicit BlocksModel(const Spec& spec) : Model(spec) {
    std::size_t start = 0;
    for (const Spec& part : spec.parts) {
      parts_.push_back({Joint(part), start});
      start += part.dim;
    }
  }

  Scale sample(const Draws& draws, Scale /*wanted*/, Block* out) const override {
    constexpr std::uint64_t kFirstBranch = 1ULL << 32U;  // beyond those that the parts take themselves
    for (const auto& [copula, start] : parts_)
      copula.sample(draws.branch(kFirstBranch + start).seed, draws.stream, draws.first_row, draws.n,
                    out + start);
    return Scale::uniform;
  }

  void cdf(const Points& points, double* out) const override {
    Column product(points.n, 1.0), factor(points.n);
    for (const auto& [copula, start] : parts_) {
      copula.cdf(points.n, points.p + start, points.q + start, factor.data());
      product = product * factor;
    }
    evaluate_into(out, product);
  }

  void logpdf(const Points& points, double* out) const override {
    Column total(points.n, 0.0), term(points.n);
    for (const auto& [copula, start] : parts_) {
      copula.logpdf(points.n, points.p + start, points.q + start, term.data());
      total = total + term;
    }
    evaluate_into(out, total);
  }

  void rosenblatt(const Points& points, Block* out) const override {
    for (const auto& [copula, start] : parts_)
      copula.rosenblatt(points.n, points.p + start, points.q + start, out + start);
  }

  void inverse_rosenblatt(const Points& levels, Block* out) const override {
    for (const auto& [copula, start] : parts_)
      copula.inverse_rosenblatt(levels.n, levels.p + start, levels.q + start, out + start);
  }

 private:
  struct Placed {
    Joint copula;
    std::size_t start;
  };
  std::vector<Placed> parts_;
};

std::shared_ptr<const Joint::Model> model_of(const Spec& spec) {
  if (spec.family == Family::vine) return vine_model(spec);
  if (spec.family == Family::blocks) return std::make_shared<BlocksModel>(spec);
  if (!spec.groups.empty()) return archimedean_model(spec);
  if (spec.dim == 2) return std::make_shared<PairModel>(spec);
  if (spec.family == Family::gaussian || spec.family == Family::student_t) return elliptical_model(spec);
  if (spec.family == Family::comonotonic) return std::make_shared<ComonotonicModel>(spec);
  if (is_independent(spec.family, spec.theta)) return std::make_shared<IndependentModel>(spec);
  return archimedean_model(spec);
}

void sample_on(const Joint::Model& model, Scale wanted, const Draws& draws, Block* out) {
  if (model.sample(draws, wanted, out) != Scale::uniform) return;
  for (std::size_t axis = 0; axis < model.dim(); ++axis) {
    evaluate_into(out[axis], max(min(Span{out[axis], draws.n}, 1 - 0x1p-53), kSmallest));
    if (wanted == Scale::normal) normal_quantiles(draws.n, out[axis], out[axis]);
  }
}

}  // namespace

Joint::Joint(const Spec& spec) : model_(model_of(spec)) {}

void Joint::sample(std::uint64_t seed, std::uint32_t stream, std::uint64_t first_row, std::size_t n,
                   Block* out) const {
  sample_on(*model_, Scale::uniform, {seed, stream, first_row, n}, out);
}

void Joint::sample_scores(std::uint64_t seed, std::uint32_t stream, std::uint64_t first_row, std::size_t n,
                          Block* out) const {
  sample_on(*model_, Scale::normal, {seed, stream, first_row, n}, out);
}

void Joint::sample_latent(std::uint64_t seed, std::uint32_t stream, std::uint64_t first_row, std::size_t n,
                          Block* out) const {
  sample_on(*model_, Scale::latent, {seed, stream, first_row, n}, out);
}

void Joint::cdf(std::size_t n, const Block* p, const Block* q, double* out) const {
  model_->cdf({n, p, q}, out);
}

void Joint::logpdf(std::size_t n, const Block* p, const Block* q, double* out) const {
  model_->logpdf({n, p, q}, out);
}

void Joint::rosenblatt(std::size_t n, const Block* p, const Block* q, Block* out) const {
  model_->rosenblatt({n, p, q}, out);
}

void Joint::inverse_rosenblatt(std::size_t n, const Block* p, const Block* q, Block* out) const {
  model_->inverse_rosenblatt({n, p, q}, out);
}

}  // namespace deplife::copulas::DEPLIFE_ISA
