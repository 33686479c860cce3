// Threads that keep their scratch space and caches from one piece of a book to the next.
#pragma once

#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "numerics/threads.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Calls work(worker, begin, end) on each piece.
template <class Worker, class Work, class... Arguments>
void for_each_piece(std::size_t n, std::size_t grain, const Work& work, const Arguments&... arguments) {
  std::mutex lock;
  std::vector<std::pair<std::thread::id, std::unique_ptr<Worker>>> workers;
  const auto own_worker = [&]() -> Worker& {
    const std::scoped_lock guard(lock);
    for (const auto& [owner, worker] : workers) {
      if (owner == std::this_thread::get_id()) return *worker;
    }
    return *workers.emplace_back(std::this_thread::get_id(), std::make_unique<Worker>(arguments...)).second;
  };
  parallel_for(n, grain, [&](std::size_t begin, std::size_t end) { work(own_worker(), begin, end); });
}

}  // namespace deplife::life::DEPLIFE_ISA
