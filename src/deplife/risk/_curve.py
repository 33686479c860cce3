from deplife.distributions import Curve

Curve = Curve
