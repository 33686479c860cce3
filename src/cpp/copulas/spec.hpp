// Plain descriptions of copulas. Python checks their parameters before they get here.
#pragma once

#include <algorithm>
#include <array>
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
  student_t,
  amh,
  bb1,
  bb7,
  tawn,
  vine,
  blocks
};

// A family's parameters after theta, in the order of its arguments.
using Shape = std::array<double, 2>;

// A flipped coordinate is replaced by its complement. Theta is the correlation of an elliptical family.
struct Bivariate {
  Family family = Family::independence;
  double theta = 0;
  double df = 0;
  bool flip_u = false;
  bool flip_v = false;
  Shape shape{};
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

// One edge of a vine. Edges come by variable, in the vine's order, and then by tree. Each conditions its
// variable on one more of those before it. The vine's values are numbered: the variables themselves, and
// then two for each edge, its variable given its partner and its partner given its variable.
struct Edge {
  Bivariate copula;
  std::size_t variable = 0;
  int axis = 0;             // the copula's axis that the variable takes
  std::size_t partner = 0;  // the value that the other axis takes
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
  Shape shape{};
  // NOLINTBEGIN(readability-redundant-member-init): an initialiser list may then leave these out
  std::vector<Edge> edges{};         // of a vine, whose flips are in its edges
  std::vector<std::size_t> order{};  // of a vine's variables
  std::vector<Spec> parts{};         // of independent blocks, likewise; a part of one dimension is plain
  // NOLINTEND(readability-redundant-member-init)
};

inline bool is_flipped(const Spec& spec, std::size_t axis) {
  return !spec.flips.empty() && spec.flips[axis] != 0;
}

// For dim == 2 only.
inline Bivariate as_bivariate(const Spec& spec) {
  return {spec.family, spec.theta, spec.df, is_flipped(spec, 0), is_flipped(spec, 1), spec.shape};
}

inline Spec as_spec(const Bivariate& pair) {
  return {pair.family, 2, pair.theta, pair.df, {}, {pair.flip_u, pair.flip_v}, {}, pair.shape};
}

// Sampling uses the random streams from the one given up to, but not including, that plus this.
inline std::uint32_t stream_count(const Spec& spec) {
  auto count = static_cast<std::uint32_t>(2 + spec.groups.size());
  for (const Spec& part : spec.parts) count = std::max(count, stream_count(part));
  return count;
}

}  // namespace deplife::copulas
