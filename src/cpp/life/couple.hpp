// One policy's two lives under a model. Every contract is valued through this interface alone.
#pragma once

#include <array>
#include <memory>

#include "life/person.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Which curves are wanted.
struct Needs {
  bool alive[2];
  bool both;
};

// The probabilities, given today's state, that each life is alive and that both are.
struct Curves {
  Buffer alive[2];
  Buffer both;
};

class Couple {
 public:
  explicit Couple(const Model& model) : model_(model), reach_(model.laws.size()) {}
  Couple(const Couple&) = delete;
  Couple& operator=(const Couple&) = delete;
  virtual ~Couple() = default;

  // Takes up a policy. Nothing else may be called unless status() is then fine.
  virtual void start(const Lives& lives) = 0;
  // Only curves of the living may be asked for. May change the status.
  virtual void curves(const Grid& grid, const Needs& needs, Curves& out) = 0;
  // The density of life `axis` dying, other than by the shock, while the other lives. Both must be alive.
  virtual void first_death_density(int axis, const Grid& grid, double* out) = 0;
  // Today's hazard of a living life over its law's, leaving out the shock.
  virtual double hazard_factor(int axis) = 0;

  Status status() const { return status_; }
  bool alive(int axis) const { return alive_[axis]; }
  double law_hazard(int axis) const;

  // A time by which life `axis`, if alive at time `from`, has very probably died.
  double horizon(int axis, double from);
  // The curves have no kink after this time; infinite for tables.
  double smooth_from() const { return smooth_from_; }
  virtual void add_kinks(double until, std::vector<double>& breaks) const;

 protected:
  void bind(const Lives& lives, Anchor anchor);

  const Model& model_;
  Person people_[2];  // a dead life is bound at the age of its death
  int laws_[2] = {};
  bool alive_[2] = {};
  double smooth_from_ = 0;
  Status status_ = Status::fine;

 private:
  static constexpr std::size_t kReachAges = 256;
  static double find_reach(const Law& law, double age);

  double ages_[2] = {};
  std::vector<std::array<double, kReachAges>> reach_;  // by law and whole age; 0 until needed
};

std::unique_ptr<Couple> make_copula_couple(const Model& model, const copulas::Bivariate& copula,
                                           double shock_rate);
std::unique_ptr<Couple> make_markov_couple(const Model& model);

// Picks the model for a couple, and the plain law for a single life.
class Household {
 public:
  explicit Household(const Model& model)
      : single_(make_copula_couple(model, {}, 0)),
        pair_(model.multipliers.empty() ? make_copula_couple(model, model.survival_copula, model.shock_rate)
                                        : make_markov_couple(model)) {}

  Couple& start(const Lives& lives) {
    Couple& couple = lives.law[1] < 0 ? *single_ : *pair_;
    couple.start(lives);
    return couple;
  }

 private:
  std::unique_ptr<Couple> single_;
  std::unique_ptr<Couple> pair_;
};

}  // namespace deplife::life::DEPLIFE_ISA
