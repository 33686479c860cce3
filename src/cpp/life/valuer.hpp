// Values one policy at a time, under any model. A thread keeps one, with its caches and scratch space.
#pragma once

#include "life/couple.hpp"
#include "life/integrator.hpp"
#include "life/payment_rules.hpp"

namespace deplife::life::DEPLIFE_ISA {

class Valuer {
 public:
  Valuer(const Model& model, const Curve& curve, Method method)
      : household_(model), discount_(curve), method_(method) {}

  Status value(const Lives& lives, const Contract& contract, double& out);
  // Adds amount times the expected payments in each year from today.
  Status add_cash_flows(const Lives& lives, Contract contract, double amount, std::vector<double>& flows);

 private:
  // What is paid, as multiples of the chances that x is alive, that y is, and that both are.
  struct Mix {
    double alive[2];
    double both;
    bool empty() const { return alive[0] == 0 && alive[1] == 0 && both == 0; }
  };

  // A value up to some time, and an upper estimate of what comes after it.
  struct Partial {
    double value;
    double remainder;
  };

  double annuity();
  double continuous_annuity();
  double payments(const Mix& mix, double first, double count);
  double certain_payments(double first, double count, double scale);
  double escalating_integral(const Mix* mix, double from, double to, double scale);
  double guarantee_probability();

  double insurance();
  double deaths_by_period(const Mix& mix, double from, double to);
  double deaths_at_once(const Mix& mix, double from, double to);
  double first_deaths(int axis, double from, double to);
  double claim_date(double time) const;

  Mix mix_of(const Shares& shares) const;
  const double* evaluate(const Mix& mix, const Grid& grid, const double* signs = nullptr);
  double evaluate_at(const Mix& mix, double time, double sign = 1);
  double envelope(const Mix& mix, std::size_t i) const;
  double envelope_at(const Mix& mix, double time);
  template <class Attempt>
  double until_negligible(const Mix& mix, double from, double end, const Attempt& attempt);
  std::vector<double>& breaks_until(double time);
  Stream stream_of(double first, double count, double& scale) const;
  void record(double time, double amount);

  Household household_;
  PaymentRules rules_;
  Integrator integrator_;
  Discount discount_;
  Method method_;

  // The policy in hand.
  Couple* couple_ = nullptr;
  Lives lives_{};
  Contract contract_{};
  bool unbounded_ = false;
  bool recording_ = false;

  Curves curves_;
  Buffer values_, weights_;
  std::vector<double> times_, breaks_;
  std::vector<std::pair<double, double>> recorded_;
};

}  // namespace deplife::life::DEPLIFE_ISA
