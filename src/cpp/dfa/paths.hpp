// An insurer's equity, year by year along many paths, kept only as running totals.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "copulas/spec.hpp"
#include "distributions/quantiles.hpp"
#include "numerics/dispatch.hpp"
#include "reinsurance/years.hpp"

namespace deplife::dfa {

// Simulated years in ascending order of their totals. A source's quantile is then a place among them.
struct RankedYears {
  std::shared_ptr<const risk::Quantiles> claim;
  std::uint64_t seed = 0;
  const std::uint32_t* years = nullptr;  // each one's number and then its count of claims
  std::size_t size = 0;
};

// An asset's return, a source of claims, a reserve's normal score, or the rate of inflation.
struct Source {
  std::shared_ptr<const risk::Quantiles> quantiles;
  std::vector<double> factors;   // by year: an asset's weight, what multiplies a claim, or a reserve
  bool follows_share = false;    // a claim is multiplied by the path's market share too
  reinsurance::Programme cover;  // on these claims alone
  RankedYears ranked;            // none where the cover needs only the total
  std::vector<double> spreads;   // by year: the deviation of the logarithm of a reserve's change
};

// Sources that one copula joins. Those in no group are independent.
struct Group {
  copulas::Spec copula;
  std::vector<std::size_t> sources;
};

// Steps that management takes in each year that starts with equity strictly between the triggers.
struct Rule {
  double above = 0;
  double below = 0;
  double share = 0;
  std::vector<double> weights;  // by asset, summing to 0; or empty
};

// Vectors without a comment have one value a year.
struct Plan {
  std::size_t years = 0;
  double equity = 0;
  double tax_rate = 0;
  bool stop_at_ruin = false;
  std::vector<double> discounts;

  std::vector<double> market;
  std::vector<double> shares;
  double previous_share = 0;
  std::vector<double> premium_levels;  // by state
  std::vector<double> transitions;     // by state and next state, added up along each row
  std::size_t start = 0;
  double minimum_capital = 0;
  double response = 1;

  double upfront_cost = 0;
  double change_cost = 0;  // multiplies the square of the change in volume
  double settlement_cost = 0;

  bool reinsured = false;
  std::vector<risk::Ramp> retained;  // with `retained_base`, the claims that reinsurance leaves
  double retained_base = 0;
  std::vector<double> cover_price;
  double cover_rate = 0;  // of premium

  std::vector<double> inflation;  // or empty; added to the source's rate, if there is one
  std::size_t carry_forward = 0;

  std::size_t assets = 0;  // the first so many sources; then the claims, the reserves, and any inflation
  std::size_t claims = 0;
  std::size_t reserves = 0;
  std::vector<Source> sources;
  std::vector<Group> groups;
  std::vector<Rule> rules;
};

// Equity is summed less a centre, and counted in bins, so that neither loses digits to its size.
// With d = (equity - centre) / scale, a bin is named by d's sign and the leading bits of |d| + 1.
struct Frame {
  std::vector<double> centres;
  std::vector<double> scales;
};
inline constexpr unsigned kBinBits = 8;
inline constexpr unsigned kOctaves = 32;
inline constexpr std::size_t kBinsPerSide = std::size_t{kOctaves} << kBinBits;
inline constexpr std::size_t kBins = 2 * kBinsPerSide;

// The sums over paths. D is the final d, R is 1 on a ruined path, and E is the discounted deficit.
enum PathSum : std::uint8_t { kD2, kD3, kD4, kYears, kYears2, kE, kE2, kDR, kDE, kPathSums };
// And for each year.
enum YearFigure : std::uint8_t { kD, kNegative, kRuined, kLeast, kGreatest, kYearFigures };

struct Totals {
  std::array<double, kPathSums> sums{};
  std::vector<std::array<double, kYearFigures>> years;
};

// Where the bins' counts go, years by kBins; and the paths, n by (years + 1). Either may be null.
struct Records {
  std::uint32_t* counts = nullptr;
  double* paths = nullptr;
};

// Paths first ... first + n - 1, on the calling thread.
DEPLIFE_KERNEL(Totals run_paths(const Plan& plan, const Frame& frame, std::uint64_t seed, std::uint64_t first,
                                std::size_t n, Records records))

}  // namespace deplife::dfa
