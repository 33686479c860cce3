// Sums a listing's rows into triangles, in two passes: one finds how large they are, and one fills them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>

namespace deplife::reserving {

inline constexpr std::int64_t kNoDay = std::numeric_limits<std::int64_t>::min();  // NumPy's NaT

// Days count from any one day. Rows dated after `valuation`, or not at all, are left out.
struct Listing {
  const std::int64_t* origins;
  const std::int64_t* dates;
  const std::int32_t* lines;
  const double* amounts;
  std::size_t rows;
  std::size_t line_count;
  std::int64_t valuation;
};

struct ListingSpan {
  bool is_sound = true;  // if not, some row is faulty, and the rest means nothing
  std::int64_t earliest = std::numeric_limits<std::int64_t>::max();
  std::size_t earliest_row = 0;
  std::int64_t latest = kNoDay;
};

// `first_rows` gets each line's first row that counts, or `rows` if it has none.
ListingSpan survey_listing(const Listing& listing, double largest_amount, std::int64_t* first_rows);

// A row's cell is the sum of three offsets: its line's, its origin's and its date's.
struct ListingPlaces {
  const std::int64_t* lines;
  const std::int64_t* origins;  // by day, from `first_day`
  const std::int64_t* dates;
  std::int64_t first_day;
  std::size_t days;
  std::size_t cells;
};

// Adds in the rows' order, and marks the days that are origins. False if a row has no cell.
bool add_listing(const Listing& listing, const ListingPlaces& places, double* grid, bool* is_origin);

}  // namespace deplife::reserving
