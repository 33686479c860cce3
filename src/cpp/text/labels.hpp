// Codes for a column of strings with few distinct values, such as sexes or statuses.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <string_view>
#include <vector>

namespace deplife::text {

// Numbers labels by their first appearance, several times quicker than a general hash table.
class LabelCodes {
 public:
  // -1 once there are too many. `readable` bytes from the label's start on may be looked at.
  std::int32_t code(std::string_view label, std::size_t readable) {
    constexpr std::uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    const Prefix prefix = prefix_of(label.data(), label.size(), readable);
    std::size_t at = ((prefix[0] + 31 * prefix[1]) * golden_ratio) >> 56;
    while (slots_[at].code >= 0 && !slots_[at].holds(prefix, label)) at = (at + 1) % slots_.size();
    if (slots_[at].code < 0 && labels_.size() < most_labels) {
      slots_[at] = {.prefix = prefix, .label = label, .code = static_cast<std::int32_t>(labels_.size())};
      labels_.push_back(label);
    }
    return slots_[at].code;
  }

  [[nodiscard]] const std::vector<std::string_view>& labels() const { return labels_; }

 private:
  static constexpr std::size_t most_labels = 64;
  static constexpr std::size_t prefix_bytes = 16;
  using Prefix = std::array<std::uint64_t, 2>;

  struct Slot {
    Prefix prefix{};
    std::string_view label;
    std::int32_t code = -1;

    [[nodiscard]] bool holds(const Prefix& other_prefix, std::string_view other) const {
      return prefix[0] == other_prefix[0] && prefix[1] == other_prefix[1] && label.size() == other.size() &&
             (other.size() <= prefix_bytes || label == other);
    }
  };

  // The first 16 bytes, zero past the string's end. Loading all 16 and masking needs no branch on the length,
  // which would be mispredicted on every other row.
  static Prefix prefix_of(const char* label, std::size_t size, std::size_t readable) {
    static constexpr auto ones_then_zeros = [] {
      std::array<unsigned char, 2 * prefix_bytes> bytes{};
      std::fill_n(bytes.begin(), prefix_bytes, static_cast<unsigned char>(0xff));
      return bytes;
    }();
    Prefix words{};
    Prefix mask{};
    if (readable >= prefix_bytes) {
      std::memcpy(words.data(), label, prefix_bytes);
    } else if (size > 0) {
      std::memcpy(words.data(), label, size);
    }
    std::memcpy(mask.data(), &ones_then_zeros[prefix_bytes - std::min(size, prefix_bytes)], prefix_bytes);
    return {words[0] & mask[0], words[1] & mask[1]};
  }

  std::array<Slot, 256> slots_{};
  std::vector<std::string_view> labels_;
};

}  // namespace deplife::text
