// A copula's cdf along a path on which both coordinates fall slowly, as survival does from month to month.
#pragma once

#include "copulas/blocks.hpp"
#include "life/chebyshev.hpp"
#include "life/patch_store.hpp"

namespace deplife::life::DEPLIFE_ISA {

// One coordinate: falling along the path, or the same throughout.
struct Coordinate {
  const double* p;
  bool moves;
};

class Patches {
 public:
  Patches(const copulas::Bivariate& copula, PatchStore& store);

  // The cdf at one point, to a relative 1e-9.
  double at(double u, double v);
  // `factor` times the cdf at n points, within `tolerance` of the cdf. Where no patch is that good, it is
  // worked out exactly. Arrays have room for a further 8 points.
  void along(std::size_t n, const Coordinate& u, const Coordinate& v, double tolerance, double factor,
             double* out);

 private:
  // A cell's rectangle reaches below it, so that eight months from any start in the cell lie inside.
  struct Cell {
    double floor;
    double scale;  // x = scale * p + offset
    double offset;
    double top;
  };

  const Patch& patch(std::size_t u, std::size_t v) {
    const Patch* known = store_.find(u, v);
    return known != nullptr ? *known : *store_.keep(u, v, fit(u, v));
  }
  Patch fit(std::size_t u, std::size_t v);
  void exact(std::size_t from, std::size_t to, const Coordinate& u, const Coordinate& v, double factor,
             double* out);
  template <bool MovesU, bool MovesV>
  void walk(std::size_t n, const Coordinate& u, const Coordinate& v, double tolerance, double factor,
            double* out);

  copulas::DEPLIFE_ISA::Margins margins_[2];
  copulas::DEPLIFE_ISA::Pair pair_;
  PatchStore& store_;
  Chebyshev basis_;
  Cell cells_[PatchStore::kCells];
};

}  // namespace deplife::life::DEPLIFE_ISA
