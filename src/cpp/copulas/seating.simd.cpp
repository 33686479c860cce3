// An inner frailty is a sum of many terms, or tables, that its parent's frailty brings. Drawing it takes as
// long as they are many. But a coordinate is the first of their exponential clocks to ring, so each
// coordinate meets one table only, and the rest can stay unknown. Given the coordinates so far, the next is
// the first of a few independent risks: a table already met, or a new one, which is a ring of the parent's
// own clock. Each risk has a closed inverse. Throughout, alpha is the parent's theta over the group's.
#include "copulas/seating.hpp"

#include "copulas/generator.hpp"
#include "numerics/random.hpp"

namespace deplife::copulas::DEPLIFE_ISA {
namespace {

class Clocks {
 public:
  explicit Clocks(const Draws& draws)
      : random_(draws.seed, draws.stream, draws.first_row, draws.n), n_(draws.n) {}

  Column next() {
    Column exponentials(n_);
    random_.exponentials(exponentials.data());
    return exponentials;
  }

 private:
  RandomBlock random_;
  std::size_t n_;
};

// With s the sum of u^-theta - 1 so far, the tables met weigh a gamma variable of rate 1 + s.
class ClaytonRoom {
 public:
  using Step = Column;  // the logarithm of a rise in s

  ClaytonRoom(double theta, double parent_theta, std::size_t n)
      : theta_(theta),
        alpha_(parent_theta / theta),
        level_(n, 0.0),
        shape_(n, 0.0),
        rise_(n),
        is_new_(n, 1.0) {}

  Column root_frailty(const Column& log_frailty) const { return log_frailty - log(theta_); }
  static Step root_step(const Column& frailty, const ClaytonRoom* /*child*/, Clocks& clocks) {
    return log(clocks.next()) - frailty;
  }

  Step propose(const Step& outer, const ClaytonRoom* /*child*/, Clocks& clocks) {
    rise_ = softplus<Column>(outer - alpha_ * level_, 1.0) * (1 / alpha_);
    if (!empty_) {
      const Column own = clocks.next() / shape_;
      is_new_ = select(own < rise_, 0.0, 1.0);
      rise_ = min(rise_, own);
    }
    return level_ + log_expm1(rise_);
  }

  // For when a risk further in came first.
  void shorten(const Step& step) { rise_ = softplus<Column>(step - level_, 1.0); }
  Step outer_step() const { return alpha_ * level_ + log_expm1(alpha_ * rise_); }

  // `rung` is 1 where this room's clock rang, and is left so where the parent's did.
  void commit(Column& rung) {
    level_ = level_ + rise_;
    shape_ = shape_ + rung * (1.0 - alpha_ * is_new_);
    rung = rung * is_new_;
    empty_ = false;
  }

  Column coordinate(const Step& step, bool flip) const {
    const Unit<Column> u = exp_unit(-1 / theta_ * softplus<Column>(step, 1.0));
    return flip ? u.q : u.p;
  }

 private:
  double theta_, alpha_;
  Column level_;  // ln(1 + s)
  Column shape_;
  Column rise_;  // in the level, as proposed
  Column is_new_;
  bool empty_ = true;
};

// The frailty is a number of guests, each of whom opens a table in every room further in. Those who have been
// met are known. The others at their tables are negative binomial, with z = 1 - exp(-theta C), where C is the
// group's copula at the coordinates so far.
class FrankRoom {
 public:
  using Step = Unit<Column>;  // the share of z that is kept, and that is lost

  FrankRoom(double theta, double parent_theta, std::size_t n)
      : theta_(theta),
        alpha_(parent_theta / theta),
        start_(exp_unit(-theta)),
        level_(n, theta),
        next_level_(n),
        own_{Column(n, start_.p), Column(n, start_.q)},
        outer_{Column(n, exp(-parent_theta)), Column(n, -expm1(-parent_theta))},
        tables_(n, 0.0),
        known_(n, 0.0),
        is_new_(n, 1.0),
        meets_(n, 1.0) {}

  Column root_frailty(const Column& log_frailty) const { return floor(exp(log_frailty) + 0.5); }
  static Step root_step(const Column& frailty, const FrankRoom* child, Clocks& clocks) {
    return among(frailty, child, clocks);
  }

  Step propose(const Step& outer, const FrankRoom* child, Clocks& clocks) {
    if (!empty_) {
      own_ = exp_unit(-level_);
      outer_ = exp_unit(-alpha_ * level_);
    }
    next_level_ = level_after(outer_, outer) * (1 / alpha_);
    if (!empty_) {
      const Column unknown = level_ - clocks.next() / (known_ - alpha_ * tables_);
      const Column known = level_after(own_, among(known_, child, clocks));
      is_new_ = select(next_level_ < max(unknown, known), 0.0, 1.0);
      next_level_ = max(next_level_, unknown);
      meets_ = select(next_level_ < known, 0.0, 1.0);
      next_level_ = max(next_level_, known);
    }
    return step_to(own_, next_level_);
  }

  void shorten(const Step& step) { next_level_ = level_after(own_, step); }
  Step outer_step() const { return step_to(outer_, alpha_ * next_level_); }

  void commit(Column& rung) {
    level_ = next_level_;
    known_ = known_ + rung * meets_;
    rung = rung * is_new_;
    tables_ = tables_ + rung;
    empty_ = false;
  }

  Column coordinate(const Step& step, bool flip) const {
    if (flip) return log1p(start_.q / start_.p * step.q) * (1 / theta_);
    return log_unit(start_.p + start_.q * step.q, start_.q * step.p) * (-1 / theta_);
  }

 private:
  // The first to ring among so many guests, but for those whose table the child has met.
  static Step among(const Column& guests, const FrankRoom* child, Clocks& clocks) {
    const Column free = child != nullptr ? Column(guests - child->tables_) : guests;
    return exp_unit(Column(-clocks.next() / free));
  }

  // `from` is 1 - z and z.
  static Column level_after(const Unit<Column>& from, const Step& step) {
    return -log_unit(from.p + from.q * step.q, from.q * step.p);
  }
  static Step step_to(const Unit<Column>& from, const Column& level) {
    const Unit<Column> to = exp_unit(-level);
    const Column inverse = 1.0 / max(from.q, kSmallest);
    return {to.q * inverse, max(gap(to.p, to.q, from.p, from.q), 0.0) * inverse};
  }

  double theta_, alpha_;
  Unit<double> start_;
  Column level_;  // theta C
  Column next_level_;
  Unit<Column> own_, outer_;  // 1 - z and z at this theta, and at the parent's
  Column tables_, known_;
  Column is_new_, meets_;  // whether the proposal opens a table, and whether it meets a guest
  bool empty_ = true;
};

template <class Room>
void seat(const Spec& spec, const std::vector<Group>& groups, const Column& log_root_frailty,
          const Draws& draws, Block* out) {
  std::vector<Room> rooms;
  rooms.reserve(groups.size());
  for (const Group& group : groups) rooms.emplace_back(group.theta, groups[group.parent].theta, draws.n);
  const Column frailty = rooms[0].root_frailty(log_root_frailty);
  Clocks clocks(draws);
  for (std::size_t group = 0; group < groups.size(); ++group) {
    std::vector<Room*> path{nullptr};  // then this room, and outwards up to the root
    for (std::size_t inner = group; inner > 0; inner = groups[inner].parent) path.push_back(&rooms[inner]);
    for (const std::size_t axis : groups[group].coordinates) {
      typename Room::Step step = Room::root_step(frailty, path.back(), clocks);
      for (std::size_t k = path.size() - 1; k > 0; --k) step = path[k]->propose(step, path[k - 1], clocks);
      evaluate_into(out[axis], rooms[group].coordinate(step, is_flipped(spec, axis)));
      Column rung(draws.n, 1.0);
      for (std::size_t k = 1; k < path.size(); ++k) {
        if (k + 1 < path.size()) path[k + 1]->shorten(path[k]->outer_step());
        path[k]->commit(rung);
      }
    }
  }
}

}  // namespace

void sample_by_seating(const Spec& spec, const std::vector<Group>& groups, const Column& log_root_frailty,
                       const Draws& draws, Block* out) {
  if (spec.family == Family::clayton) return seat<ClaytonRoom>(spec, groups, log_root_frailty, draws, out);
  seat<FrankRoom>(spec, groups, log_root_frailty, draws, out);
}

}  // namespace deplife::copulas::DEPLIFE_ISA
