// Which of an annuity's payments are still to come.
#pragma once

#include "life/book/diary.hpp"

namespace deplife::life::DEPLIFE_ISA {

inline double round_up(double x) { return std::ceil(x - kSameDay); }
inline double round_down(double x) { return std::floor(x + kSameDay); }
inline std::uint32_t whole(double x) { return static_cast<std::uint32_t>(x); }

// The payments from today on, of those from `from` to `to` years after `commencement`.
struct Schedule {
  Schedule(Timing timing, double frequency, double commencement, double from, double to) {
    const bool advance = timing == Timing::advance;
    const auto payments_in = [&](double years) {
      return advance ? round_up(years * frequency) : round_down(years * frequency);
    };
    first = max(payments_in(-commencement), payments_in(from));
    count = payments_in(to) - first;
    begins = commencement + first / frequency;
    start = advance ? begins : begins + 1 / frequency;
    if (start < kSameDay) start = 0;
  }

  double first;   // the number since commencement of the first of them
  double count;   // may be infinite, or negative for none
  double begins;  // when the first one's period does
  double start;   // when it is paid
};

}  // namespace deplife::life::DEPLIFE_ISA
