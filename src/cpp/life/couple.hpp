// One policy's two lives under a model. Every contract is valued through this interface alone.
#pragma once

#include <array>
#include <memory>
#include <optional>

#include "life/person.hpp"

namespace deplife::life::DEPLIFE_ISA {

// Which curves are wanted.
struct Needs {
  bool alive[2];
  bool both;
  bool plain[2] = {};
  // If not NaN, x's survival is taken to this time only, which no time of the grid is before.
  double x_until = kNone;
  // Whether the policy pays mostly after a death. It is then worth a small difference between curves.
  bool reversionary = false;
};

// The probabilities, given today's state, that each life is alive and that both are. Each life's survival
// under its own law, with no dependence, is `plain` times `plain_scale`.
struct Curves {
  Buffer alive[2];
  Buffer both;
  Buffer plain[2];
  double plain_scale[2] = {};
};

struct MarkovLives {
  Person* married[2];
  Person* widowed[2];  // the same people, unless they move to another law
  Multipliers factors[2];
  double shock_rate;
};

// How long lives under a model's formula laws can be expected to last.
class Horizons {
 public:
  explicit Horizons(const Model& model) : model_(model), reach_(model.laws.size()) {}

  // A time by which someone of this age today, if alive at time `from`, has very probably died.
  double of(int law, double age, double from) {
    auto& known = reach_[static_cast<std::size_t>(law)];
    if (!known) known = std::make_unique<std::array<double, kAges>>();
    const double then = min(max(age + from, 0.0), static_cast<double>(kAges - 1));
    double& reach = (*known)[static_cast<std::size_t>(then)];
    if (reach == 0) reach = find_reach(model_.law(law), floor(then));
    return max(reach - age, from + 1);
  }

 private:
  static constexpr std::size_t kAges = 256;
  static double find_reach(const Law& law, double age);

  const Model& model_;
  std::vector<std::unique_ptr<std::array<double, kAges>>> reach_;  // by law and whole age; 0 until needed
};

class Couple {
 public:
  explicit Couple(const Model& model) : model_(model), horizons_(model) {}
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

  // Turns uniforms into life `axis`'s chance, under its own law, of outliving its drawn death. `partner` has
  // the same for the other life, or is null if that is dead. Leaves them as they are if no copula joins the
  // two.
  virtual void join(int /*axis*/, std::size_t /*n*/, const double* /*partner*/, double* /*levels*/) {}
  virtual std::optional<MarkovLives> as_markov() { return {}; }
  virtual void follow(const Path& path);

  Person& person(int axis) { return people_[axis]; }
  Status status() const { return status_; }
  bool alive(int axis) const { return alive_[axis]; }
  double law_hazard(int axis);
  // The same density as above, for independent lives.
  void plain_first_death_density(int axis, const Grid& grid, double* out);
  // The years until one of two living lives is surely dead.
  double years_together() const { return min(people_[0].years_left(), people_[1].years_left()); }

  // A time by which life `axis`, if alive at time `from`, has very probably died.
  virtual double horizon(int axis, double from) { return horizon_of(people_[axis], laws_[axis], from); }
  // The curves have no kink after this time; infinite for tables.
  double smooth_from() const { return smooth_from_; }
  virtual void add_kinks(double until, std::vector<double>& breaks) const;
  void add_singularities(double until, std::vector<double>& breaks) const;

 protected:
  void bind(const Lives& lives, Anchor anchor);
  void bind(Person& person, const Lives& lives, int axis, int law, Anchor anchor);
  double horizon_of(const Person& person, int law, double from);
  // Fills out.plain and dead_, from the anchor's origin.
  void plain_curve(int axis, const Grid& grid, const Needs& needs, Curves& out);
  double inverse_of(double probability_today) {
    // Below this, today's state cannot be told from an impossible one.
    constexpr double kLeastProbability = 1e-280;
    if (probability_today >= kLeastProbability) return 1 / probability_today;
    status_ = Status::impossible;
    return 0;
  }

  const Model& model_;
  Person people_[2];  // a dead life is bound at the age of its death
  Buffer dead_[2];
  int laws_[2] = {};
  bool alive_[2] = {};
  double smooth_from_ = 0;
  Status status_ = Status::fine;

 private:
  Horizons horizons_;
};

std::unique_ptr<Couple> make_copula_couple(const Model& model, const copulas::Bivariate& copula,
                                           double shock_rate, PatchStore* patches);
std::unique_ptr<Couple> make_markov_couple(const Model& model, bool exact);

// Picks the model for a couple, and the plain law for a single life.
class Household {
 public:
  // With `exact`, no probability is interpolated.
  explicit Household(const Model& model, bool exact = true)
      : single_(make_copula_couple(model, {}, 0, nullptr)),
        pair_(model.multipliers.empty() ? make_copula_couple(model, model.survival_copula, model.shock_rate,
                                                             exact ? nullptr : model.patches.get())
                                        : make_markov_couple(model, exact)) {}

  Couple& start(const Lives& lives) {
    Couple& couple = lives.law[1] < 0 ? *single_ : *pair_;
    couple.start(lives);
    if (lives.path != nullptr && couple.status() == Status::fine) couple.follow(*lives.path);
    return couple;
  }

 private:
  std::unique_ptr<Couple> single_;
  std::unique_ptr<Couple> pair_;
};

}  // namespace deplife::life::DEPLIFE_ISA
