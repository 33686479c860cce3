// A column of text read as numbers, dates or labels, in the plain spellings that programs write. One cell in
// any other spelling fails the column, and Python then reads it the slow and tolerant way.
#pragma once

#include <cstdint>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace deplife::text {

// Arrow's strings: the i-th is data[offsets[i], offsets[i + 1]). Those among `blanks` are no number or date.
struct Strings {
  std::span<const std::int32_t> offsets;
  std::string_view data;
  std::span<const std::string> blanks;
};

// The marks in 1,234.5 or 1.234,5. No byte equals `none`.
struct Marks {
  static constexpr int none = 256;
  int decimal = none, thousands = none;
};

// `ymd` is 2024-12-31, and `dmy` 31/12/2024 with any of / . and -.
enum class Order : std::uint8_t { ymd, dmy, mdy };

inline constexpr std::int32_t no_date = std::numeric_limits<std::int32_t>::min();

// Correctly rounded, and NaN for a blank.
bool read_numbers(const Strings& cells, Marks marks, double* numbers);

// Days since 1970.
bool read_dates(const Strings& cells, Order order, std::int32_t* days);

// The distinct strings in the order of their codes, if they are few.
std::optional<std::vector<std::string_view>> read_labels(const Strings& cells, std::int32_t* codes);

}  // namespace deplife::text
