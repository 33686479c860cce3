// The Gaussian and Student t copulas in any dimension. Quantiles are x = L z, with L the Cholesky factor.
// The z are independent normals; for Student t, each is a t variable given those before it.
#include <mutex>
#include <stdexcept>

#include "copulas/families/gaussian.hpp"
#include "copulas/families/student_t.hpp"
#include "copulas/model.hpp"
#include "numerics/random.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

// A flip changes the sign of a row and a column of L.
std::vector<double> reflected_factor(const Spec& spec) {
  std::vector<double> factor = spec.cholesky;
  if (spec.dim == 2) factor = {1, 0, spec.theta, sqrt((1 - spec.theta) * (1 + spec.theta))};
  for (std::size_t row = 0; row < spec.dim; ++row)
    for (std::size_t k = 0; k < row; ++k)
      if (is_flipped(spec, row) != is_flipped(spec, k)) factor[row * spec.dim + k] *= -1;
  return factor;
}

class EllipticalModel final : public Joint::Model {
 public:
  explicit EllipticalModel(const Spec& spec)
      : Model(spec), factor_(reflected_factor(spec)), df_(spec.df), normal_(spec.family == Family::gaussian) {
    if (!normal_) law_ = StudentLaw::of(df_);
    for (std::size_t k = 0; k < dim(); ++k) {
      log_constant_ -= log(diagonal(k));
      if (!normal_)
        log_constant_ += log_half_step(df_after(k) / 2) - log_half_step(df_ / 2) + log(widening(k));
    }
  }

  Scale sample(const Draws& draws, Scale wanted, Block* out) const override {
    RandomBlock random(draws.seed, draws.stream, draws.first_row, draws.n);
    for (std::size_t k = 0; k < dim(); ++k) random.normals(out[k]);
    for (std::size_t k = dim(); k-- > 1;)
      evaluate_into(out[k], explained(draws.n, k, out) + diagonal(k) * Span{out[k], draws.n});
    if (!normal_) {
      const Draws mixing{draws.seed, draws.stream + 1, draws.first_row, draws.n};
      const Column spread = sqrt(df_ / 2) * exp(-0.5 * log_gamma_variates(df_ / 2, mixing));
      for (std::size_t k = 0; k < dim(); ++k) evaluate_into(out[k], spread * Span{out[k], draws.n});
    }
    if (wanted == Scale::latent || (wanted == Scale::normal && normal_)) return wanted;
    for (std::size_t k = 0; k < dim(); ++k) {
      if (normal_)
        evaluate_into(out[k], normal_level(Span{out[k], draws.n}));
      else
        law_.cdf(draws.n, out[k], out[k]);
    }
    return Scale::uniform;
  }

  void cdf(const Points& /*points*/, double* /*out*/) const override {
    throw std::invalid_argument("the compiled elliptical cdf takes two dimensions");
  }

  void logpdf(const Points& points, double* out) const override {
    std::vector<Block> z(dim());
    Column total(points.n, log_constant_);
    Column largest(points.n, 0.0);
    for (std::size_t k = 0; k < dim(); ++k) {
      const Column x = score(law_, points, k);
      const Span residual = solve(k, x, z.data());
      if (normal_) {
        total = total + 0.5 * (x - residual) * (x + residual);
      } else {
        total = total + (df_ + 1) * student_log_scale<Column>(df_, x);
        largest = max(largest, abs(residual));
      }
    }
    if (!normal_) {
      // The length of z, in units that keep its square from overflowing.
      const Column unit = 1.0 / max(largest, 1.0);
      Column squares(points.n, 0.0);
      for (const Block& residual : z) {
        const auto part = Span{residual, points.n} * unit;
        squares = squares + part * part;
      }
      total = total - df_after(dim()) * student_log_scale<Column>(df_, sqrt(squares) / unit);
    }
    evaluate_into(out, total);
  }

  void rosenblatt(const Points& points, Block* out) const override {
    std::vector<Block> z(dim());
    Column scale(points.n, 1.0);
    for (std::size_t k = 0; k < dim(); ++k) {
      const Column standard = solve(k, score(law_, points, k), z.data()) / scale;
      evaluate_into(out[k], k == 0 ? Column(Span{points.p[0], points.n})
                                   : with_edges(points, k, level(law_after(k), standard * widening(k))));
      if (!normal_) scale = scale * student_scale<Column>(df_, standard);
    }
  }

  void inverse_rosenblatt(const Points& levels, Block* out) const override {
    constexpr double kLargest = 1e302;
    std::vector<Block> z(dim());
    Column scale(levels.n, 1.0);
    for (std::size_t k = 0; k < dim(); ++k) {
      const Column standard = score(law_after(k), levels, k) * (1 / widening(k));
      evaluate_into(z[k], max(min(standard * scale, kLargest), -kLargest));
      const Column x = explained(levels.n, k, z.data()) + diagonal(k) * Span{z[k], levels.n};
      evaluate_into(out[k],
                    k == 0 ? Column(Span{levels.p[0], levels.n}) : with_edges(levels, k, level(law_, x)));
      if (!normal_) scale = min(scale * student_scale<Column>(df_, standard), kLargest);
    }
  }

 private:
  double diagonal(std::size_t k) const { return factor_[k * dim() + k]; }
  double df_after(std::size_t k) const { return df_ + static_cast<double>(k); }
  double widening(std::size_t k) const { return normal_ ? 1 : sqrt(df_after(k) / df_); }

  // The law of a coordinate given the k before it.
  const StudentLaw& law_after(std::size_t k) const {
    if (normal_) return law_;
    std::call_once(fitted_, [&] {
      for (std::size_t i = 0; i < dim(); ++i) later_laws_.push_back(StudentLaw::of(df_after(i)));
    });
    return later_laws_[k];
  }

  Column score(const StudentLaw& law, const Points& points, std::size_t k) const {
    const Span p{points.p[k], points.n}, q{points.q[k], points.n};
    return normal_ ? normal_score(p, q) : student_score(law, p, q);
  }

  Column level(const StudentLaw& law, const Column& x) const {
    return normal_ ? normal_level(x) : student_level(law, x);
  }

  // The part of x[k] that comes from the z before it.
  Column explained(std::size_t n, std::size_t k, const Block* z) const {
    Column sum(n);
    constexpr std::size_t kTile = 8;
    const std::size_t tiled = n / (kTile * kWidth) * (kTile * kWidth);
    for (std::size_t at = 0; at < tiled; at += kTile * kWidth) explain<kTile>(k, z, at, sum.data());
    for (std::size_t at = tiled; at < n; at += kWidth) explain<1>(k, z, at, sum.data());
    return sum;
  }

  // For so many vectors of rows, whose sums stay in registers.
  template <std::size_t kVectors>
  DEPLIFE_INLINE void explain(std::size_t k, const Block* z, std::size_t at, double* out) const {
    Vec sums[kVectors];
    for (Vec& sum : sums) sum = Vec(0.0);
    for (std::size_t i = 0; i < k; ++i) {
      const Vec weight(factor_[k * dim() + i]);
      for (std::size_t j = 0; j < kVectors; ++j)
        sums[j] = mul_add(weight, load(z[i].values + at + j * kWidth), sums[j]);
    }
    for (std::size_t j = 0; j < kVectors; ++j) store(out + at + j * kWidth, sums[j]);
  }

  Span solve(std::size_t k, const Column& x, Block* z) const {
    evaluate_into(z[k], (x - explained(x.n, k, z)) * (1 / diagonal(k)));
    return {z[k], x.n};
  }

  std::vector<double> factor_;
  double df_;
  bool normal_;
  double log_constant_ = 0;
  StudentLaw law_{};
  mutable std::once_flag fitted_;
  mutable std::vector<StudentLaw> later_laws_;
};

}  // namespace

std::shared_ptr<const Joint::Model> elliptical_model(const Spec& spec) {
  return std::make_shared<EllipticalModel>(spec);
}

}  // namespace deplife::copulas::DEPLIFE_ISA
