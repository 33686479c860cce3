#include "numerics/threads.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "numerics/interrupt.hpp"

namespace deplife {
namespace {
std::atomic<std::size_t> thread_limit{1};
std::atomic<void (*)()> interrupt_check{nullptr};
}  // namespace

void set_interrupt_check(void (*check)()) { interrupt_check = check; }

void check_interrupt() {
  if (const auto check = interrupt_check.load()) check();
}

void set_threads(std::size_t count) { thread_limit = std::max<std::size_t>(count, 1); }
std::size_t threads() { return thread_limit; }

void parallel_for(std::size_t n, std::size_t grain,
                  const std::function<void(std::size_t, std::size_t)>& work) {
  grain = std::max<std::size_t>(grain, 1);
  const std::size_t pieces = piece_count(n, grain);
  std::atomic<std::size_t> next{0};
  std::mutex failure_lock;
  std::exception_ptr failure;
  std::size_t failed_piece = pieces;

  const auto drain = [&] {
    for (std::size_t piece = next++; piece < pieces; piece = next++) {
      try {
        work(piece * grain, std::min(n, (piece + 1) * grain));
        check_interrupt();
      } catch (...) {
        next = pieces;
        // The earliest failure wins, so that the message does not depend on timing.
        const std::scoped_lock guard(failure_lock);
        if (piece < failed_piece) {
          failed_piece = piece;
          failure = std::current_exception();
        }
      }
    }
  };

  const std::size_t wanted = std::min(threads(), pieces);
  std::vector<std::thread> helpers;
  helpers.reserve(wanted);
  while (helpers.size() + 1 < wanted) {
    try {
      helpers.emplace_back(drain);
    } catch (const std::system_error&) {
      break;  // The system has no more threads to give; those running do the work.
    }
  }
  drain();
  for (auto& helper : helpers) helper.join();
  if (failure) std::rethrow_exception(failure);
}

}  // namespace deplife
