// Codes for a column of strings with few distinct values, such as sexes or statuses.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

namespace deplife::text {

// String i is data[offsets[i], offsets[i + 1]). Writes each one's code, numbered by first appearance, and
// returns the distinct strings; or nothing if they are too many for this method, which is several times
// quicker than a general hash table.
std::optional<std::vector<std::string_view>> encode_labels(std::span<const std::int32_t> offsets,
                                                           std::string_view data, std::int32_t* codes);

}  // namespace deplife::text
