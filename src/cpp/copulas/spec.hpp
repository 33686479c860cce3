// Plain descriptions of copulas. Python checks their parameters before they get here.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace deplife::copulas {

enum class Family {
  independence,
  comonotonic,
  countermonotonic,
  frank,
  clayton,
  gumbel,
  joe,
  gaussian,
  student_t
};

// A flipped coordinate is replaced by its complement. Theta is the correlation of an elliptical family.
struct Bivariate {
  Family family = Family::independence;
  double theta = 0;
  double df = 0;
  bool flip_u = false;
  bool flip_v = false;
};

// Whether the cdf has a crease inside the unit square, so that interpolating it is not worth trying.
inline bool has_kinks(const Bivariate& pair) {
  return pair.family == Family::comonotonic || pair.family == Family::countermonotonic ||
         (pair.family == Family::clayton && pair.theta < 0);
}

// One generator of a nested Archimedean copula. The root is first, and a parent precedes its children.
struct Group {
  double theta = 0;
  std::size_t parent = 0;
  std::vector<std::size_t> coordinates;  // those joined directly by this generator
};

// A copula in any dimension.
struct Spec {
  Family family = Family::independence;
  std::size_t dim = 2;
  double theta = 0;  // also the correlation of an elliptical pair, for which `cholesky` is not read
  double df = 0;
  std::vector<double> cholesky;     // the lower factor of the correlation matrix, dim by dim, by rows
  std::vector<std::uint8_t> flips;  // one flag a coordinate, or empty for none
  std::vector<Group> groups;        // empty unless nested
};

inline bool is_flipped(const Spec& spec, std::size_t axis) {
  return !spec.flips.empty() && spec.flips[axis] != 0;
}

// For dim == 2 only.
inline Bivariate as_bivariate(const Spec& spec) {
  return {spec.family, spec.theta, spec.df, is_flipped(spec, 0), is_flipped(spec, 1)};
}

inline Spec as_spec(const Bivariate& pair) {
  return {pair.family, 2, pair.theta, pair.df, {}, {pair.flip_u, pair.flip_v}, {}};
}

// Sampling uses the random streams from the one given up to, but not including, that plus this.
inline std::uint32_t stream_count(const Spec& spec) {
  return static_cast<std::uint32_t>(2 + spec.groups.size());
}

}  // namespace deplife::copulas
