// A copula's cdf along a path on which both coordinates fall slowly, as survival does from month to month.
#pragma once

#include "copulas/blocks.hpp"
#include "life/chebyshev.hpp"
#include "life/patch_store.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Patches {
 public:
  Patches(const copulas::Bivariate& copula, PatchStore& store);

  // Takes up a couple at today's point, and returns the cdf there to a relative 1e-9.
  double start(double u, double v);
  // Takes up the path of one coordinate. The array has room for a further 8 points.
  void follow(int axis, std::size_t n, const double* p);
  // `factor` times the cdf, with each coordinate on its path or as today, and within `tolerance` of the cdf.
  // Where no patch is that good, it is worked out exactly.
  void trace(bool u_moves, bool v_moves, double tolerance, double factor, double* out);

 private:
  // A cell's rectangle reaches below it, so that eight months from any start in the cell lie inside.
  struct Cell {
    double floor;
    double scale;  // x = scale * p + offset
    double offset;
    double top;
  };

  // A cell, and the point at which a path leaves it.
  struct Stay {
    std::uint32_t cell;
    std::uint32_t end;
  };

  struct Group {
    const Patch* patch;
    std::size_t first;
  };

  struct Path {
    const double* p = nullptr;
    std::size_t living = 0;  // whole groups of points, until p is 0
    std::vector<Stay> stays;
    Buffer places;  // where each point is in its cell, from -1 to 1
  };

  // A null path stays at today's value.
  using Paths = std::array<const double*, 2>;

  struct Walk {
    std::size_t n;
    Paths paths;
    double tolerance;
    double factor;
    double* out;
  };

  DEPLIFE_INLINE const Patch& patch(std::size_t u, std::size_t v) {
    const Patch* known = store_.find(u, v);
    return known != nullptr ? *known : add(u, v);
  }
  DEPLIFE_COLD const Patch& add(std::size_t u, std::size_t v) { return *store_.keep(u, v, fit(u, v)); }
  Patch fit(std::size_t u, std::size_t v);
  void exact(std::size_t from, std::size_t to, const Paths& paths, double factor, double* out);
  void walk_both(const Walk& along);
  template <int Axis>
  void walk_one(const Walk& along);

  copulas::DEPLIFE_ISA::Margins margins_[2];
  copulas::DEPLIFE_ISA::Pair pair_;
  PatchStore& store_;
  Chebyshev basis_;
  Cell cells_[PatchStore::kCells];

  double today_[2] = {};
  Path paths_[2];
  std::size_t size_ = 0;
  std::vector<Group> groups_;
  alignas(64) double line_[9] = {};
};

}  // namespace deplife::life::DEPLIFE_ISA
