#include "life/book/book.hpp"

#include <map>
#include <numeric>
#include <span>

#include "life/book/level_annuities.hpp"
#include "life/book/valuer.hpp"
#include "life/workers.hpp"

namespace deplife::life::DEPLIFE_ISA {
namespace {

constexpr std::size_t kGrain = 512;

class Worker {
 public:
  Worker(const Book& book, const Valuation& valuation, const Results& results)
      : valuer_(book.model, valuation.contracts, valuation.rates, valuation.stresses, valuation.wanted),
        level_annuities_(book, valuation),
        book_(book),
        valuation_(valuation),
        results_(results) {}

  // `rows` is null where they are taken in their own order.
  Shared run(const std::uint32_t* rows, std::size_t begin, std::size_t end) {
    const bool records = valuation_.wanted.records();
    Shared shared;
    // A policy that fails may have written some of its payments, so the piece is then done again without it.
    for (const bool again : {false, true}) {
      shared = {};
      bool failed = false;
      for (std::size_t i = begin; i < end; ++i) {
        const std::size_t row = rows != nullptr ? rows[i] : i;
        const std::size_t place = (i - begin) % known_.size();
        if (place == 0) value_level_annuities(rows, i, end);
        if (!again || book_.status[row] == Status::fine) book_.status[row] = value(row, known_[place]);
        failed = failed || book_.status[row] != Status::fine;
        const auto group = valuation_.group[row];
        if (valuation_.wanted.periods != 0 &&
            (i + 1 == end || (rows != nullptr && valuation_.group[rows[i + 1]] != group)))
          shared.flows.push_back(
              {static_cast<std::size_t>(group), flows_.take(12 / valuation_.wanted.periods)});
      }
      for (auto& [key, moments] : moments_) shared.moments.push_back({key, moments.take(1)});
      if (moments_.size() > 16) moments_.clear();
      if (!failed || !records) break;
    }
    return shared;
  }

 private:
  void value_level_annuities(const std::uint32_t* rows, std::size_t begin, std::size_t end) {
    std::uint32_t next[LevelAnnuities::kMostRows];
    const std::size_t n = std::min(end - begin, known_.size());
    for (std::size_t i = 0; i < n; ++i)
      next[i] = rows != nullptr ? rows[begin + i] : static_cast<std::uint32_t>(begin + i);
    level_annuities_.value({next, n}, known_.data());
  }

  Status value(std::size_t row, const std::optional<Worth>& known) {
    const Outputs& wanted = valuation_.wanted;
    if (known && !wanted.records() && !wanted.views[kLower] && results_.stressed.empty())
      return write(row, Status::fine, *known, 0);
    const Lives lives = book_.lives[row];
    const Diaries diaries{
        wanted.periods != 0 ? &flows_ : nullptr,
        wanted.moments ? &moments_[static_cast<std::size_t>(valuation_.rate_class[row])] : nullptr};
    double premium = 0;
    Worth worth;
    Status status = valuer_.premium(lives, row, premium);
    if (status == Status::fine) status = valuer_.value(lives, row, premium, diaries, worth);
    if (known) {  // so that a value is the same whatever is asked for beside it
      std::copy_n(known->views.begin(), kLower, worth.views.begin());
      worth.legs = known->legs;
    }
    worth.views[kLower] = min(worth.views[kLower], worth.views[kModel]);
    worth.views[kUpper] = max(worth.views[kUpper], worth.views[kModel]);
    for (std::size_t k = 0; k < results_.stressed.size() && status == Status::fine; ++k)
      status = valuer_.stressed(lives, row, premium, k, results_.stressed[k][row] = worth.views[kModel]);
    return write(row, status, worth, premium);
  }

  Status write(std::size_t row, Status status, const Worth& worth, double premium) {
    const auto set = [&](double* column, double result) {
      if (column != nullptr) column[row] = status == Status::fine ? result : kNone;
    };
    for (std::size_t view = 0; view < kViews; ++view) set(results_.views[view], worth.views[view]);
    for (std::size_t leg = 0; leg < kLegs && valuation_.wanted.legs; ++leg)
      set(results_.legs[leg], worth.legs[leg]);
    set(results_.premium, premium);
    for (double* column : results_.stressed) set(column, column[row]);
    return status;
  }

  Valuer valuer_;
  LevelAnnuities level_annuities_;
  std::array<std::optional<Worth>, LevelAnnuities::kMostRows> known_;
  Diary<kFlowRows> flows_;
  std::map<std::size_t, Diary<kMomentRows>> moments_;
  const Book& book_;
  const Valuation& valuation_;
  const Results& results_;
};

// A counting sort, which keeps the order of rows with equal keys.
template <class Key>
void sort_by(std::span<std::uint32_t> rows, const Key& key_of) {
  std::vector<std::pair<std::uint32_t, std::uint32_t>> keyed(rows.size());
  std::ranges::transform(rows, keyed.begin(), [&](std::uint32_t row) { return std::pair(key_of(row), row); });
  std::vector<std::uint32_t> starts(std::ranges::max(keyed).first + std::size_t{2});
  for (const auto& [key, row] : keyed) ++starts[key + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (const auto& [key, row] : keyed) rows[starts[key]++] = row;
}

// Couples of about the same age gap and age read the same patches, meshes and rows of tables, which then stay
// in the cache; and a thread adds to one group's cash flows at a time. Empty where the order does not matter.
std::vector<std::uint32_t> order_of(const Book& book, const Valuation& valuation) {
  constexpr std::size_t kNear = 1 << 14;  // rows whose columns fit in the cache together
  const bool by_age = book.model.law(0).kind == LawKind::table || !book.model.multipliers.empty();
  const bool by_group = valuation.wanted.periods != 0 && valuation.group.mask != 0;
  if (book.n < 2 || !(by_age || by_group)) return {};
  std::vector<std::uint32_t> rows(book.n);
  std::iota(rows.begin(), rows.end(), 0U);
  const auto ages = [&lives = book.lives](std::uint32_t row) {
    const auto whole = [](double age) { return age >= 0 ? static_cast<std::uint32_t>(min(age, 127.0)) : 0; };
    return whole(lives.x[row] - lives.y[row] + 64) << 7 | whole(lives.x[row] + lives.duration[row]);
  };
  if (by_age) {
    parallel_for(book.n, kNear, [&](std::size_t begin, std::size_t end) {
      sort_by(std::span(rows).subspan(begin, end - begin), ages);
    });
  }
  if (by_group)
    sort_by(rows, [&](std::uint32_t row) { return static_cast<std::uint32_t>(valuation.group[row]); });
  return rows;
}

}  // namespace

Shared value(const Book& book, const Valuation& valuation, const Results& results) {
  const std::vector<std::uint32_t> rows = order_of(book, valuation);
  std::vector<Shared> pieces(piece_count(book.n, kGrain));
  const auto work = [&](Worker& worker, std::size_t begin, std::size_t end) {
    pieces[begin / kGrain] = worker.run(rows.empty() ? nullptr : rows.data(), begin, end);
  };
  for_each_piece<Worker>(book.n, kGrain, work, book, valuation, results);
  Shared all;
  for (Shared& piece : pieces) {
    std::move(piece.flows.begin(), piece.flows.end(), std::back_inserter(all.flows));
    std::move(piece.moments.begin(), piece.moments.end(), std::back_inserter(all.moments));
  }
  return all;
}

}  // namespace deplife::life::DEPLIFE_ISA
