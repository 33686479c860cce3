"""A slow valuation straight from the definitions, sharing no code with deplife."""

from fractions import Fraction
from functools import cache
from itertools import pairwise

import mpmath as mp
import numpy as np

from deplife import life


def survival_from_birth(law, age):
    age = mp.mpf(age) + law.shift
    if isinstance(law, life.Gompertz):
        return mp.exp(mp.exp(-mp.mpf(law.mode) / law.dispersion) * (1 - mp.exp(age / law.dispersion)))
    if isinstance(law, life.Makeham):
        return mp.exp(-law.a * age - law.b * (mp.mpf(law.c) ** age - 1) / mp.log(law.c))
    if isinstance(law, life.Weibull):
        return mp.exp(-((age / law.scale) ** law.shape))
    year = int(mp.floor(age)) - law.ages[0]
    if year >= len(law.qx):
        return mp.mpf(0)
    q, fraction = mp.mpf(law.qx[year]), mp.frac(age)
    within = (1 - q) ** fraction if law.fractional == "constant_force" and q < 1 else 1 - fraction * q
    return law.lx[year] * within


def copula_cdf(copula, u, v):
    if hasattr(copula, "axes"):
        return u + v - 1 + copula_cdf(copula.base, 1 - u, 1 - v)
    if u <= 0 or v <= 0:
        return mp.mpf(0)
    theta = mp.mpf(getattr(copula, "theta", 0))
    return {
        "independence": lambda: u * v,
        "comonotonic": lambda: min(u, v),
        "countermonotonic": lambda: max(u + v - 1, 0),
        "frank": lambda: -mp.log1p(mp.expm1(-theta * u) * mp.expm1(-theta * v) / mp.expm1(-theta)) / theta,
        "clayton": lambda: max(u**-theta + v**-theta - 1, 0) ** (-1 / theta),
        "gumbel": lambda: mp.exp(-(((-mp.log(u)) ** theta + (-mp.log(v)) ** theta) ** (1 / theta))),
        "joe": lambda: (
            1 - ((1 - u) ** theta + (1 - v) ** theta - ((1 - u) * (1 - v)) ** theta) ** (1 / theta)
        ),
    }[copula.name]()


def copula_states(model, x, y, duration=0, y_died=None, digits=60):
    """A function of the years from today that gives the chances of (both, only x, only y)."""

    def joint(s, t):
        def since_anchor(law, age, years):
            start = {"birth": None, "issue": age, "valuation": age + duration}[model.anchor]
            return survival_from_birth(law, age + years) / (
                1 if start is None else survival_from_birth(law, start)
            )

        u, v = since_anchor(model.law_x, x, s), since_anchor(model.law_y, y, t)
        return u + v - 1 + copula_cdf(model.copula, 1 - u, 1 - v)

    def after_death(s):
        if model.anchor == "valuation":
            return survival_from_birth(model.law_x, x + s)
        step = mp.mpf(10) ** -15
        return joint(s, y_died - step) - joint(s, y_died + step)

    with mp.workdps(digits):
        x, y, duration = map(mp.mpf, (x, y, duration))
        today = joint(duration, duration) if y_died is None else after_death(duration)

    @cache
    def states(t):
        with mp.workdps(digits):
            then = duration + t
            if y_died is not None:
                return 0.0, float(after_death(then) / today), 0.0
            both = joint(then, then)
            return tuple(
                float(p / today) for p in (both, joint(then, duration) - both, joint(duration, then) - both)
            )

    return states


def markov_states(model, x, y, t, shock=0.0):
    """The chances at time t under a Markov model, by integrating over the time of the first death."""
    laws, ages = (model.law_x, model.law_y), (mp.mpf(x), mp.mpf(y))
    bereaved, years = model.bereaved or model.widowed, model.bereavement_years or (0, 0)

    @cache
    def alive(k, s):
        return survival_from_birth(laws[k], ages[k] + s)

    def both(s):
        own = [(alive(k, s) / alive(k, 0)) ** model.married[k] for k in (0, 1)]
        return own[0] * own[1] * mp.exp(-shock * s)

    def only(k):
        def widowed_at(s):
            if both(s) == 0:
                return 0
            step, recovers = mp.mpf(10) ** -70, min(s + years[k], t)
            hazard = (1 - alive(1 - k, s + step) / alive(1 - k, s)) / step
            grief, rest = alive(k, recovers) / alive(k, s), alive(k, t) / alive(k, recovers)
            return both(s) * model.married[1 - k] * hazard * grief ** bereaved[k] * rest ** model.widowed[k]

        def piece(a, b):
            # The substitution tames a singularity at birth, or at the end of a table.
            near, far = (b, a) if isinstance(laws[0], life.LifeTable) else (a, b)
            return (b - a) * integral(
                lambda z: 10 * z**9 * widowed_at(near + (far - near) * mp.mpf(z) ** 10), [0, 1], 36
            )

        if alive(k, t) == 0:
            return 0
        birthdays = [
            n - mp.frac(age) - lag for age in ages for n in range(int(t) + 4) for lag in (0, years[k])
        ]
        rough = [t - years[k], *(birthdays if isinstance(laws[0], life.LifeTable) else range(5, int(t), 5))]
        return sum(piece(a, b) for a, b in pairwise(sorted({0, t, *(s for s in rough if 0 < s < t)})))

    with mp.workdps(100):
        return float(both(t)), float(only(0)), float(only(1))


def annuity(
    states,
    discount,
    shares,
    *,
    term,
    deferral=0,
    guarantee=0,
    frequency=1,
    timing="advance",
    escalation=0,
    duration=0,
):
    """For lives that were both alive at the end of the deferral, if that has passed."""
    deferral, duration = Fraction(str(deferral)), Fraction(str(duration))
    pays = np.dot(np.array(shares) > 0, states(float(deferral - duration))) if deferral > duration else 1
    total = 0.0
    for k in range(term * frequency):
        t = deferral + Fraction(k + (timing == "arrears"), frequency) - duration
        if t > 0 or (t == 0 and timing == "advance"):
            expected = shares[0] * pays if k < guarantee * frequency else np.dot(shares, states(float(t)))
            total += (1 + escalation) ** (k // frequency) / frequency * discount(float(t)) * expected
    return total


def integral(function, edges, points=10):
    rule = np.transpose(np.polynomial.legendre.leggauss(points)).tolist()
    return sum(
        (b - a) / 2 * w * function((a + b) / 2 + (b - a) / 2 * z) for a, b in pairwise(edges) for z, w in rule
    )
