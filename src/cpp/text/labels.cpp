#include "text/labels.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <stdexcept>

namespace deplife::text {
namespace {

constexpr std::size_t most_labels = 64;
constexpr std::size_t prefix_bytes = 16;
using Prefix = std::array<std::uint64_t, 2>;

// The first 16 bytes, zero past the string's end. Loading all 16 and masking needs no branch on the length,
// which would be mispredicted on every other row.
Prefix prefix_of(std::string_view label, std::size_t readable) {
  static constexpr auto ones_then_zeros = [] {
    std::array<unsigned char, 2 * prefix_bytes> bytes{};
    std::fill_n(bytes.begin(), prefix_bytes, static_cast<unsigned char>(0xff));
    return bytes;
  }();
  Prefix words{};
  Prefix mask{};
  if (readable >= prefix_bytes) {
    std::memcpy(words.data(), label.data(),
                prefix_bytes);  // NOLINT(bugprone-suspicious-stringview-data-usage)
  } else if (!label.empty()) {
    std::memcpy(words.data(), label.data(), label.size());
  }
  std::memcpy(mask.data(), &ones_then_zeros[prefix_bytes - std::min(label.size(), prefix_bytes)],
              prefix_bytes);
  return {words[0] & mask[0], words[1] & mask[1]};
}

struct Slot {
  Prefix prefix{};
  std::string_view label;
  std::int32_t code = -1;

  [[nodiscard]] bool holds(const Prefix& other_prefix, std::string_view other) const {
    return prefix[0] == other_prefix[0] && prefix[1] == other_prefix[1] && label.size() == other.size() &&
           (other.size() <= prefix_bytes || label == other);
  }
};

}  // namespace

std::optional<std::vector<std::string_view>> encode_labels(std::span<const std::int32_t> offsets,
                                                           std::string_view data, std::int32_t* codes) {
  constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
  std::array<Slot, 256> slots{};
  std::vector<std::string_view> labels;
  for (std::size_t i = 0; i + 1 < offsets.size(); ++i) {
    const auto start = static_cast<std::size_t>(offsets[i]);
    const auto end = static_cast<std::size_t>(offsets[i + 1]);
    if (start > end || end > data.size())
      throw std::invalid_argument("string offsets lie outside their data");
    const std::string_view label(data.data() + start, end - start);
    const Prefix prefix = prefix_of(label, data.size() - start);
    std::size_t at = ((prefix[0] + 31 * prefix[1]) * golden_ratio) >> 56;
    while (slots[at].code >= 0 && !slots[at].holds(prefix, label)) at = (at + 1) % slots.size();
    if (slots[at].code < 0) {
      if (labels.size() == most_labels) return std::nullopt;
      slots[at] = {.prefix = prefix, .label = label, .code = static_cast<std::int32_t>(labels.size())};
      labels.push_back(label);
    }
    codes[i] = slots[at].code;
  }
  return labels;
}

}  // namespace deplife::text
