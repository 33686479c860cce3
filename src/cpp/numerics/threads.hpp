// Threads are started and joined in each call: a pool, like OpenMP's, would hang in a forked child.
#pragma once

#include <cstddef>
#include <functional>

namespace deplife {

void set_threads(std::size_t count);
std::size_t threads();

// Calls work(begin, end) on [0, grain), [grain, 2 grain), ... up to n, in any order and on any thread.
// The pieces do not depend on the number of threads, so a sum kept per piece (begin / grain) and
// added in order afterwards does not either. Choose a grain worth 100 microseconds or more: a single
// piece runs on the calling thread. An exception from `work` is thrown again in the caller.
void parallel_for(std::size_t n, std::size_t grain,
                  const std::function<void(std::size_t, std::size_t)>& work);

constexpr std::size_t piece_count(std::size_t n, std::size_t grain) { return (n + grain - 1) / grain; }

}  // namespace deplife
