from deplife.distributions import Excess, Payment, Tilted, excess, paid

__all__ = ["Excess", "Payment", "Tilted", "excess", "paid"]
