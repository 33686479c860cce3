// What Joint asks of each kind of copula.
#pragma once

#include <utility>

#include "copulas/blocks.hpp"
#include "copulas/formulas.hpp"
#include "copulas/frailty.hpp"

namespace deplife::copulas::DEPLIFE_ISA {

struct Points {
  std::size_t n;
  const Block* p;
  const Block* q;
};

// A conditional distribution and its inverse both send 0 to 0 and 1 to 1.
inline Column with_edges(const Points& points, std::size_t axis, const Column& value) {
  const Span p{points.p[axis], points.n}, q{points.q[axis], points.n};
  return select(q > 0.0, select(p > 0.0, value, 0.0), 1.0);
}

// The scale on which a sample is wanted.
enum class Scale { uniform, normal, latent };

class Joint::Model {
 public:
  explicit Model(Spec spec) : spec_(std::move(spec)) {}
  virtual ~Model() = default;

  // Returns the scale that `out` is on: the one wanted, or else uniform, perhaps rounded to 0 or 1.
  virtual Scale sample(const Draws& draws, Scale wanted, Block* out) const = 0;
  virtual void cdf(const Points& points, double* out) const = 0;
  virtual void logpdf(const Points& points, double* out) const = 0;
  virtual void rosenblatt(const Points& points, Block* out) const = 0;
  virtual void inverse_rosenblatt(const Points& levels, Block* out) const = 0;

  std::size_t dim() const { return spec_.dim; }

 protected:
  const Spec& spec() const { return spec_; }

  // One coordinate of the points, as the unreflected copula sees it.
  Unit<Span> read(const Points& points, std::size_t axis) const {
    const Unit<Span> given{{points.p[axis], points.n}, {points.q[axis], points.n}};
    return is_flipped(spec_, axis) ? flipped(given) : given;
  }

  // And the way back.
  void write(Span p, Span q, std::size_t axis, Block* out) const {
    evaluate_into(out[axis], min(is_flipped(spec_, axis) ? q : p, 1.0));
  }

 private:
  Spec spec_;
};

std::shared_ptr<const Joint::Model> archimedean_model(const Spec& spec);
std::shared_ptr<const Joint::Model> elliptical_model(const Spec& spec);
std::shared_ptr<const Joint::Model> vine_model(const Spec& spec);

}  // namespace deplife::copulas::DEPLIFE_ISA
