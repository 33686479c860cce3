#include "reserving/listing.hpp"

#include <algorithm>
#include <cmath>

namespace deplife::reserving {

ListingSpan survey_listing(const Listing& listing, double largest_amount, std::int64_t* first_rows) {
  ListingSpan span;
  const auto rows = static_cast<std::int64_t>(listing.rows);
  std::fill_n(first_rows, listing.line_count, rows);
  for (std::size_t k = 0; k < listing.rows; ++k) {
    const std::int64_t origin = listing.origins[k], date = listing.dates[k];
    const double size = std::fabs(listing.amounts[k]);
    const auto line = static_cast<std::size_t>(listing.lines[k]);
    if (origin == kNoDay || date < origin || !(size <= largest_amount) || line >= listing.line_count) {
      // A claim that has paid nothing yet has no date of payment either.
      if (origin != kNoDay && date == kNoDay && !(size > 0)) continue;
      return {.is_sound = false};
    }
    // Whether a row counts is seldom predictable, so it is asked last, of the few that would matter.
    const bool counts = date <= listing.valuation;
    span.latest = std::max(span.latest, counts ? date : kNoDay);
    if (origin < span.earliest && counts) {
      span.earliest = origin;
      span.earliest_row = k;
    }
    if (first_rows[line] == rows && counts) first_rows[line] = static_cast<std::int64_t>(k);
  }
  return span;
}

bool add_listing(const Listing& listing, const ListingPlaces& places, double* grid, bool* is_origin) {
  const auto first_day = static_cast<std::size_t>(places.first_day);
  for (std::size_t k = 0; k < listing.rows; ++k) {
    if (listing.dates[k] == kNoDay || listing.dates[k] > listing.valuation) continue;
    const std::size_t origin = static_cast<std::size_t>(listing.origins[k]) - first_day;
    const std::size_t date = static_cast<std::size_t>(listing.dates[k]) - first_day;
    const auto line = static_cast<std::size_t>(listing.lines[k]);
    if (origin >= places.days || date >= places.days || line >= listing.line_count) return false;
    const auto cell =
        static_cast<std::size_t>(places.lines[line] + places.origins[origin] + places.dates[date]);
    if (cell >= places.cells) return false;
    grid[cell] += listing.amounts[k];
    is_origin[origin] = true;
  }
  return true;
}

}  // namespace deplife::reserving
