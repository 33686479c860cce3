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

  // Turns the step that the parent proposes into this room's.
  void propose(Step& step, const ClaytonRoom* /*child*/, Clocks& clocks) {
    rise_ = softplus<Column>(step - alpha_ * level_, 1.0) * (1 / alpha_);
    if (!empty_) {
      const Column own = clocks.next() / shape_;
      is_new_ = select(own < rise_, 0.0, 1.0);
      rise_ = min(rise_, own);
    }
    step = level_ + log_expm1(rise_);
  }

  // For when a risk further in came first.
  void shorten(const Step& step) { rise_ = softplus<Column>(step - level_, 1.0); }
  void outer_step(Step& step) const { step = alpha_ * level_ + log_expm1(alpha_ * rise_); }

  // `rung` is 1 where this room's clock rang, and is left so where the parent's did.
  void commit(Column& rung) {
    level_ = level_ + rise_;
    shape_ = shape_ + rung * (1.0 - alpha_ * is_new_);
    rung = rung * is_new_;
    empty_ = false;
  }

  void write(const Step& step, bool flip, double* out) const {
    const Unit<Column> u = exp_unit(-1 / theta_ * softplus<Column>(step, 1.0));
    evaluate_into(out, flip ? u.q : u.p);
  }

 private:
  double theta_, alpha_;
  Column level_;  // ln(1 + s)
  Column shape_;
  Column rise_;  // in the level, as proposed
  Column is_new_;
  bool empty_ = true;
};

// -ln(1 - z) after a step, from 1 - z and z before it.
DEPLIFE_INLINE auto level_after(const Unit<Column>& from, const Unit<Column>& step) {
  return -log_unit(from.p + from.q * step.q, from.q * step.p);
}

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
        states_{State(theta, parent_theta, n), State(n)},
        tables_(n, 0.0),
        known_(n, 0.0),
        is_new_(n, 1.0),
        meets_(n, 1.0) {}

  static Column root_frailty(const Column& log_frailty) { return floor(exp(log_frailty) + 0.5); }
  static Step root_step(const Column& frailty, const FrankRoom* child, Clocks& clocks) {
    return among(frailty, child, clocks);
  }

  void propose(Step& step, const FrankRoom* child, Clocks& clocks) {
    Column& level = next().level;
    if (!has_outer_) set(now().outer, -alpha_ * now().level);
    level = level_after(now().outer, step) * (1 / alpha_);
    if (!empty_) {
      const Column unknown = now().level - clocks.next() / (known_ - alpha_ * tables_);
      const Step rung = among(known_, child, clocks);
      const Column known = level_after(now().own, rung);
      is_new_ = select(level < max(unknown, known), 0.0, 1.0);
      meets_ = select(max(level, unknown) < known, 0.0, 1.0);
      level = max(max(level, unknown), known);
    }
    set(next().own, -level);
    between(now().own, next().own, step);
    has_outer_ = false;
  }

  void shorten(const Step& step) {
    next().own.p = now().own.p + now().own.q * step.q;
    next().own.q = now().own.q * step.p;
    next().level = -log_unit(next().own.p, next().own.q);
  }

  void outer_step(Step& step) {
    set(next().outer, -alpha_ * next().level);
    between(now().outer, next().outer, step);
    has_outer_ = true;
  }

  void commit(Column& rung) {
    current_ = 1 - current_;
    known_ = known_ + rung * meets_;
    rung = rung * is_new_;
    tables_ = tables_ + rung;
    empty_ = false;
  }

  void write(const Step& step, bool flip, double* out) const {
    if (flip)
      evaluate_into(out, log1p(start_.q / start_.p * step.q) * (1 / theta_));
    else
      evaluate_into(out, log_unit(start_.p + start_.q * step.q, start_.q * step.p) * (-1 / theta_));
  }

 private:
  struct State {
    Column level;             // theta C
    Unit<Column> own, outer;  // 1 - z and z at this theta, and at the parent's

    explicit State(std::size_t n) : level(n), own{Column(n), Column(n)}, outer{Column(n), Column(n)} {}
    State(double theta, double parent_theta, std::size_t n)
        : level(n, theta),
          own{Column(n, exp(-theta)), Column(n, -expm1(-theta))},
          outer{Column(n, exp(-parent_theta)), Column(n, -expm1(-parent_theta))} {}
  };

  State& now() { return states_[current_]; }
  State& next() { return states_[1 - current_]; }

  // The first to ring among so many guests, but for those whose table the child has met.
  static Step among(const Column& guests, const FrankRoom* child, Clocks& clocks) {
    Column exponent = clocks.next();
    if (child != nullptr)
      exponent = -exponent / (guests - child->tables_);
    else
      exponent = -exponent / guests;
    return exp_unit(exponent);
  }

  static void set(Unit<Column>& to, const auto& exponent) {
    exp_unit(exponent, Slot{to.p.data(), to.p.n}, Slot{to.q.data(), to.q.n});
  }
  static void between(const Unit<Column>& from, const Unit<Column>& to, Step& step) {
    step.q = 1.0 / max(from.q, kSmallest);
    step.p = to.q * step.q;
    step.q = max(gap(to.p, to.q, from.p, from.q), 0.0) * step.q;
  }

  double theta_, alpha_;
  Unit<double> start_;
  State states_[2];  // so far, and as proposed
  std::size_t current_ = 0;
  Column tables_, known_;
  Column is_new_, meets_;  // whether the proposal opens a table, and whether it meets a guest
  bool empty_ = true;
  bool has_outer_ = true;  // whether the state so far has it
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
      for (std::size_t k = path.size() - 1; k > 0; --k) path[k]->propose(step, path[k - 1], clocks);
      rooms[group].write(step, is_flipped(spec, axis), out[axis]);
      Column rung(draws.n, 1.0);
      for (std::size_t k = 1; k < path.size(); ++k) {
        if (k + 1 < path.size()) {
          path[k]->outer_step(step);
          path[k + 1]->shorten(step);
        }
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
