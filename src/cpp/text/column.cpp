#include "text/column.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <stdexcept>

#include "text/labels.hpp"

namespace deplife::text {
namespace {

// Every one of these is exact, and so is a quotient of one with a whole number under 2^53 once rounded.
constexpr std::array<double, 16> powers_of_ten{1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                               1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
constexpr std::size_t longest_number = 64;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

std::string_view trimmed(std::string_view cell) {
  while (!cell.empty() && cell.front() == ' ') cell.remove_prefix(1);
  while (!cell.empty() && cell.back() == ' ') cell.remove_suffix(1);
  return cell;
}

// Up to eight digits and a decimal mark, in the 8 bytes at `cell`, with no branch on where the mark is.
bool read_short_number(const char* cell, std::size_t size, int mark, double& value) {
  constexpr std::uint64_t ones = 0x0101010101010101;
  std::uint64_t word = 0;
  std::memcpy(&word, cell, sizeof word);
  word = (word ^ (ones * '0')) << (64 - 8 * size);  // digits become their values, after leading zeros
  const std::uint64_t others = (word | ((word & (ones * 0x7f)) + ones * 0x76)) & (ones * 0x80);
  const std::uint64_t marked = (others >> 7) * 0xff;
  const std::uint64_t marks = ones * static_cast<std::uint8_t>(mark == Marks::none ? 0 : mark ^ '0');
  const std::uint64_t lone = others & (std::uint64_t{0} - static_cast<std::uint64_t>(size == 1));
  if (((others & (others - 1)) | ((word ^ marks) & marked) | lone) != 0) return false;
  const std::uint64_t has_mark = others != 0 ? 1 : 0;
  const std::uint64_t before = (others >> 7) - has_mark;
  word = ((word & before) << 8) | (word & ~(before | marked));
  word = (word * 10 + (word >> 8)) & 0x00ff00ff00ff00ff;
  word = (word * 100 + (word >> 16)) & 0x0000ffff0000ffff;
  word = (word * 10000 + (word >> 32)) & 0xffffffff;
  const std::uint64_t decimals = has_mark * std::countl_zero(others | 1) / 8;
  value = static_cast<double>(static_cast<std::int32_t>(word)) / powers_of_ten[decimals];
  return true;
}

// The nearest double to `digits`, less any marks in them, times a power of ten.
std::optional<double> rounded(std::string_view digits, int exponent) {
  std::array<char, longest_number + 16> plain{};
  char* end = std::ranges::copy_if(digits, plain.data(), is_digit).out;
  *end++ = 'e';
  end = std::to_chars(end, &plain.back(), exponent).ptr;
#ifdef __cpp_lib_to_chars
  double value = 0;
  if (std::from_chars(plain.data(), end, value).ec != std::errc{}) return std::nullopt;
#else
  const double value = std::strtod(plain.data(), nullptr);  // with no point in it, the locale has no say
#endif
  return std::isfinite(value) ? std::optional(value) : std::nullopt;
}

std::optional<int> read_exponent(std::string_view text) {
  if (text.empty()) return 0;
  if (text[0] != 'e' && text[0] != 'E') return std::nullopt;
  const bool negative = text.substr(1).starts_with('-');
  text.remove_prefix(negative || text.substr(1).starts_with('+') ? 2 : 1);
  if (text.empty() || text.size() > 4 || !std::ranges::all_of(text, is_digit)) return std::nullopt;
  int exponent = 0;
  for (const char digit : text) exponent = 10 * exponent + (digit - '0');
  return negative ? -exponent : exponent;
}

bool is_infinity(std::string_view word) {
  const auto same = [](char own, char lower) { return (own | 0x20) == lower; };
  return std::ranges::equal(word, std::string_view("infinity").substr(0, word.size() == 3 ? 3 : 8), same);
}

std::optional<double> read_unsigned(std::string_view text, Marks marks) {
  std::uint64_t mantissa = 0;  // wraps only where it has too many digits to be used
  std::size_t at = 0;
  const auto run_of_digits = [&] {
    const std::size_t first = at;
    for (; at < text.size() && is_digit(text[at]); ++at) mantissa = 10 * mantissa + (text[at] - '0');
    return at - first;
  };
  const auto skip = [&](int mark) {
    const bool found = at < text.size() && text[at] == mark;
    at += found ? 1 : 0;
    return found;
  };
  const std::size_t leading = run_of_digits();
  std::size_t whole = leading;
  for (; skip(marks.thousands); whole += 3)
    if (leading == 0 || leading > 3 || text[0] == '0' || run_of_digits() != 3) return std::nullopt;
  const std::size_t decimals = skip(marks.decimal) ? run_of_digits() : 0;
  if (whole + decimals == 0)
    return is_infinity(text) ? std::optional(std::numeric_limits<double>::infinity()) : std::nullopt;
  if (at == text.size() && whole + decimals < powers_of_ten.size())
    return static_cast<double>(static_cast<std::int64_t>(mantissa)) / powers_of_ten[decimals];
  const auto exponent = read_exponent(text.substr(at));
  if (!exponent || at > longest_number || (whole > leading && at < text.size())) return std::nullopt;
  return rounded(text.substr(0, at), *exponent - static_cast<int>(decimals));
}

std::optional<double> read_number(std::string_view cell, Marks marks) {
  const bool negative = cell.starts_with('-');
  const auto size = read_unsigned(cell.substr(negative || cell.starts_with('+') ? 1 : 0), marks);
  return size && negative ? -*size : size;
}

// Three runs of digits, with the same mark between them.
std::optional<std::int32_t> read_date(std::string_view cell, Order order) {
  std::array<int, 3> parts{};
  std::array<std::size_t, 3> lengths{};
  char mark = order == Order::ymd ? '-' : '\0';
  std::size_t part = 0;
  for (const char c : cell) {
    if (is_digit(c) && lengths[part] < 4) {
      ++lengths[part];
      parts[part] = 10 * parts[part] + (c - '0');
    } else if (part < 2 && (mark != 0 ? c == mark : c == '/' || c == '.' || c == '-')) {
      mark = c;
      ++part;
    } else {
      return std::nullopt;
    }
  }
  const std::size_t y = order == Order::ymd ? 0 : 2;
  const std::size_t m = order == Order::mdy ? 0 : 1;
  const std::size_t d = 3 - y - m;
  const int year = parts[y];
  const int month = parts[m];
  if (lengths[y] != 4 || lengths[m] > 2 || lengths[d] > 2 || month < 1 || month > 12) return std::nullopt;
  if (year < (order == Order::ymd ? 1 : 1000)) return std::nullopt;
  constexpr std::array<int, 13> before{0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
  const int leap = static_cast<int>(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0));
  if (parts[d] < 1 || parts[d] > before[month] - before[month - 1] + (month == 2 ? leap : 0))
    return std::nullopt;
  constexpr int days_before_1970 = 719'162;
  const int past = year - 1;
  const int first_of_month = before[month - 1] + (month > 2 ? leap : 0);
  return 365 * past + past / 4 - past / 100 + past / 400 + first_of_month + parts[d] - 1 - days_before_1970;
}

// Whether `read(cell, readable, value)` took every cell. `readable` bytes lie from its start to the data's
// end.
template <class T, class Read>
bool fill(const Strings& cells, T* values, Read read) {
  const std::span offsets = cells.offsets;
  const std::string_view data = cells.data;
  for (std::size_t i = 0; i + 1 < offsets.size(); ++i) {
    const auto start = static_cast<std::size_t>(offsets[i]);
    const auto end = static_cast<std::size_t>(offsets[i + 1]);
    if (start > end || end > data.size())
      throw std::invalid_argument("string offsets lie outside their data");
    if (!read(std::string_view(data.data() + start, end - start), data.size() - start, values[i]))
      return false;
  }
  return true;
}

bool is_blank(std::string_view cell, const Strings& cells) {
  return cell.empty() || std::ranges::find(cells.blanks, cell) != cells.blanks.end();
}

}  // namespace

bool read_numbers(const Strings& cells, Marks marks, double* numbers) {
  return fill(cells, numbers, [&](std::string_view cell, std::size_t readable, double& value) {
    if (std::endian::native == std::endian::little && cell.size() - 1 < 8 && readable >= 8 &&
        read_short_number(cell.data(), cell.size(), marks.decimal, value))
      return true;
    const auto found = read_number(trimmed(cell), marks);
    value = found.value_or(std::numeric_limits<double>::quiet_NaN());
    return found || is_blank(trimmed(cell), cells);
  });
}

bool read_dates(const Strings& cells, Order order, std::int32_t* days) {
  return fill(cells, days, [&](std::string_view cell, std::size_t /*readable*/, std::int32_t& day) {
    const auto found = read_date(trimmed(cell), order);
    day = found.value_or(no_date);
    return found || is_blank(trimmed(cell), cells);
  });
}

std::optional<std::vector<std::string_view>> read_labels(const Strings& cells, std::int32_t* codes) {
  LabelCodes known;
  const bool few = fill(cells, codes, [&](std::string_view cell, std::size_t readable, std::int32_t& code) {
    code = known.code(cell, readable);
    return code >= 0;
  });
  return few ? std::optional(known.labels()) : std::nullopt;
}

}  // namespace deplife::text
