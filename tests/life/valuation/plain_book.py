"""A row of a book valued payment by payment from the definitions, sharing no code with deplife.

A basis here is a dict. Its `sets` map (name, sex) to a dict with a `gompertz` pair, or with `first`, `qx`
and `improvement`, and with the names of any linked sets. A `path` gives, for a sex and an age today, each
year's factor on the hazard.
"""

from functools import cache

import numpy as np

EPSILON = 1e-9
LEGS = ("member", "spouse", "guarantee", "expenses", "premiums")


def gauss(edges, points=6):
    edges = np.unique(np.round(edges, 12))
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def log_growth(curve, t):
    """The log of what 1 grows to. The first and last forward rates carry on."""
    times = np.array([0, *curve])
    logs = times * np.log1p([0, *curve.values()])
    slopes = np.diff(logs) / np.diff(times)
    return (
        np.interp(t, times, logs) + slopes[0] * np.minimum(t, 0) + slopes[-1] * np.maximum(t - times[-1], 0)
    )


class Life:
    """One life's hazard, summed between ages that include its shift."""

    def __init__(self, basis, row, life, name=None, factor=1):
        self.basis, self.sex, self.factor = basis, row[f"sex_{life}"], factor
        self.name = name or row.get(f"mortality_{life}", "default")
        self.multiplier = row.get(f"multiplier_{life}", 1)
        self.issue = row[f"age_{life}"] + row.get(f"age_shift_{life}", 0)
        self.today = self.issue + row.get("duration", 0)
        self.unshifted = row[f"age_{life}"] + row.get("duration", 0)
        self.commences = self.issue + row.get("deferral", 0) if life == "x" else -np.inf

    def _rates(self, law, multiplier):
        ages = law["first"] + np.arange(len(law["qx"]))
        calendar, later = self.basis["year"] + ages - np.floor(self.today), 0
        if "year_fraction" in self.basis:
            birthday = self.basis["year_fraction"] - self.today % 1
            calendar, later = calendar + np.floor(birthday), birthday % 1
        first, second = ((1 - law["improvement"]) ** np.maximum(calendar + k - 2010, 0) for k in (0, 1))
        rated = np.where(law["qx"] == 1, 1, np.minimum(law["qx"] * multiplier, 1))
        return np.where(rated == 1, 1, rated * ((1 - later) * first + later * second))

    def _summed(self, name, ages, multiplier):
        law = self.basis["sets"][name, self.sex]
        if "gompertz" in law:
            mode, spread = law["gompertz"]
            return multiplier * np.exp(-mode / spread) * np.expm1(np.maximum(ages, 0) / spread)
        lx = np.cumprod(np.append(1, 1 - self._rates(law, multiplier)))
        own = -np.log(np.maximum(np.interp(ages, law["first"] + np.arange(lx.size), lx), 1e-300))
        return own + (
            self._summed(law["younger"], np.minimum(ages, law["first"]), multiplier)
            if "younger" in law
            else 0
        )

    def summed(self, ages, multiplier):
        own = self._summed(self.name, ages, multiplier)
        earlier = self.basis["sets"][self.name, self.sex].get("in_deferment")
        if earlier is None or self.commences < 0:
            return own
        before = self._summed(earlier, np.minimum(ages, self.commences), multiplier)
        return before + np.maximum(own - self._summed(self.name, self.commences, multiplier), 0)

    def ahead(self, t):
        multiplier = self.multiplier * self.factor
        central = self.summed(self.today + np.asarray(t), multiplier) - self.summed(self.today, multiplier)
        if "path" not in self.basis:
            return central
        factors, year = self.basis["path"](self.sex, self.unshifted), np.floor(t).astype(int)
        yearly = self.summed(self.today + np.arange(factors.size + 1), multiplier) - self.summed(
            self.today, multiplier
        )
        return np.append(0, np.cumsum(factors * np.diff(yearly)))[year] + factors[year] * (
            central - yearly[year]
        )

    def since(self, anchor, t):
        """Survival from the anchor to `t` years from today, which may be past."""
        origin = {"birth": 0, "issue": self.issue, "valuation": self.today}[anchor]
        past = self.summed(self.today + np.minimum(t, 0), self.multiplier) - self.summed(
            origin, self.multiplier
        )
        return np.exp(-past - self.ahead(np.maximum(t, 0)))

    def kinks(self):
        return np.append(np.arange(126) - self.today, self.commences - self.today)


class Couple:
    def __init__(self, basis, row, factor=1):
        self.basis, self.row = basis, row
        self.single = "age_y" not in row
        self.lives = [Life(basis, row, life, factor=factor) for life in "xy"[: 2 - self.single]]
        self.widows = [
            Life(basis, row, life, basis["sets"][own.name, own.sex].get("widowed"), factor)
            for life, own in zip("xy", self.lives, strict=False)
        ]
        self.died = [row.get(f"{life}_died", np.nan) - row.get("duration", 0) for life in "xy"]
        self.alive = [np.isnan(self.died[0]), np.isnan(self.died[1]) and not self.single]

    def plain(self, k, t):
        return np.exp(-self.lives[k].ahead(t)) if self.alive[k] else np.zeros(np.shape(t))

    def joint(self, s, t):
        u, v = (life.since(self.basis["anchor"], time) for life, time in zip(self.lives, (s, t), strict=True))
        wife_first = self.row["sex_x"] + self.row["sex_y"] == "FM"
        return self.basis["survival_copula"](*((v, u) if wife_first else (u, v)))

    def chances(self, t, x_until=None):
        """That x is alive, that y is, and that both are; x's at `x_until` if that is given."""
        s = t if x_until is None else np.full(t.shape, x_until)
        if self.single or not any(self.alive):
            return self.plain(0, s), 0 * t, 0 * t
        if "markov" in self.basis:
            return self._markov(s, t, x_until)
        shock = self.basis["shock"]
        if all(self.alive):
            today = self.joint(0.0, 0.0)
            found = self.joint(s, 0.0), self.joint(0.0, t), self.joint(s, t)
            return tuple(p / today * np.exp(-shock * time) for p, time in zip(found, (s, t, t), strict=True))
        k = self.alive.index(True)
        own = self._survivor(k, t) / self._survivor(k, 0.0) * np.exp(-shock * t)
        return (own, 0 * t, 0 * t) if k == 0 else (0 * t, own, 0 * t)

    def _survivor(self, k, t):
        anchor = self.basis["anchor"]
        if anchor == "valuation":
            return self.plain(k, t)
        # A complex step gives the slope in the dead life's coordinate with no cancellation.
        point = [self.lives[1 - k].since(anchor, self.died[1 - k]) + 1e-30j] * 2
        point[k] = self.lives[k].since(anchor, t)
        wife_first = self.row["sex_x"] + self.row["sex_y"] == "FM"
        return self.basis["survival_copula"](*(point[::-1] if wife_first else point)).imag

    def _factors(self, k):
        return self.basis["markov"][self.lives[k].sex]

    def _both(self, t):
        summed = sum(self._factors(k)[0] * self.lives[k].ahead(t) for k in (0, 1))
        return np.exp(-summed - self.basis["shock"] * t)

    def _after(self, k, start, recovers, t):
        _, widowed, bereaved, _ = self._factors(k)
        at_start, at_recovery, now = (self.widows[k].ahead(time) for time in (start, recovers, t))
        grief = np.minimum(at_recovery, now)
        return np.exp(np.minimum(-bereaved * (grief - at_start) - widowed * (now - grief), 0)) * (now < 600)

    def _widowed(self, k, t, until=np.inf):
        years = self._factors(k)[3]
        rough = np.concatenate([t, [until], np.arange(0, 130, 0.5), *(life.kinks() for life in self.lives)])
        rough = np.concatenate([rough, rough - years])
        s, weights = gauss(np.clip(rough, 0, min(t.max(), until)), 4)
        partner, step = self.lives[1 - k], np.minimum(weights / 50, 1e-4)
        hazard = (partner.ahead(s + step) - partner.ahead(s - step)) / (2 * step)
        deaths = weights * self._both(s) * self._factors(1 - k)[0] * hazard
        return (self._after(k, s, s + years, t[:, None]) * (s < t[:, None])) @ deaths

    def _markov(self, s, t, x_until):
        if not all(self.alive):
            k = self.alive.index(True)
            own = self._after(k, 0.0, max(self._factors(k)[3] + self.died[1 - k], 0), t)
            return (own, 0 * t, 0 * t) if k == 0 else (0 * t, own, 0 * t)
        y = self._both(t) + self._widowed(1, t)
        return (
            self._both(s) + self._widowed(0, s),
            y,
            self._both(t) if x_until is None else y - self._widowed(1, t, x_until),
        )


class Policy:
    """`payments(view)` lists (leg, times, expected amounts), each amount negative for a premium."""

    def __init__(self, basis, row, factor=1):
        self.basis, self.row, self.couple = basis, row, Couple(basis, row, factor)
        self.duration, self.term = row.get("duration", 0), row.get("term", 125)
        self.start = row.get("deferral", 0) - self.duration
        self.married = 0 if self.couple.single else row.get("proportion_married", 1)
        self.annuity = row.get("product", "annuity") == "annuity"
        self._model = cache(lambda t, until: self.couple.chances(np.frombuffer(t), until))

    def paid(self, view, t, both, x_only, y_only, x_until=None):
        """What is expected while x lives, and while only y does."""
        if view == "independent":
            x, y = self.couple.plain(0, t if x_until is None else 0 * t + x_until), self.couple.plain(1, t)
        else:
            x, y, joint = self._model(t.astype(float).tobytes(), x_until)
        joint = joint if view == "value" else x * y
        single = (1 - self.married) * both * self.couple.plain(0, t)
        return self.married * (both * joint + x_only * (x - joint)) + single, self.married * y_only * (
            y - joint
        )

    def staying(self, t):
        rates = np.array(self.basis["lapses"].get(self.row.get("lapses"), [0]))
        summed = np.append(0, np.cumsum(np.log1p(-np.pad(rates, (0, 300), "edge"))))
        until = np.minimum(t, max(self.start, 0)) if self.annuity else t
        years = np.arange(summed.size)
        return np.exp(
            np.interp(self.duration + until, years, summed) - np.interp(self.duration, years, summed)
        )

    def rough(self, start, end):
        yearly = [self.start, -self.duration, self.row.get("next_increase", 0), 0]
        times = [np.arange(-200, 200) + time for time in yearly] + [
            life.kinks() for life in self.couple.lives
        ]
        times = np.concatenate([*times, [start, end, self.start + self.row.get("guarantee", 0)]])
        return np.clip(np.concatenate([times, times + 0.5, 2.0 ** -np.arange(2, 12)]), start, end)

    def dates(self):
        """When each payment is made, when its period begins, and its share of a year."""
        frequency, timing = self.row.get("frequency", 1), self.row.get("timing", "advance")
        if timing == "continuous":
            t, weights = gauss(self.rough(0, max(self.start + self.term, 0)))
            return t, t, weights
        begins = self.start + np.arange(-100 * frequency, round(self.term * frequency)) / frequency
        t = begins + (timing == "arrears") / frequency
        due = (t > (EPSILON if timing == "arrears" else -EPSILON)) & (t < 115)
        return np.maximum(t[due], 0), begins[due], 1 / frequency

    def level(self, begins):
        row, current = self.row, "current_amount" in self.row
        level = np.full(begins.shape, float(row["current_amount" if current else "amount"]))
        level *= (1 + row.get("revaluation", 0)) ** (np.minimum(begins, self.start) * (self.start > 0))
        for time in row.get("next_increase", self.start) + np.arange(-100, 130):
            if time > (max(self.start, 0) if current else self.start) + EPSILON:
                rise = row.get("escalation", 0)
                if "index" in row:
                    curve = self.basis["indices"][row["index"]]
                    rise = np.expm1(log_growth(curve, time) - log_growth(curve, time - 1))
                    rise = np.clip(rise, row.get("floor", -1), row.get("cap", 1))
                level[begins > time - EPSILON] *= 1 + rise
        return level

    def guarantee_chance(self, view, share):
        on_x, died = self.row.get("guarantee_on") == "x", self.couple.died
        if self.start > 0:
            return sum(self.paid(view, np.array([self.start]), 1, 1, share > 0 and not on_x))
        x, y = (not time < self.start for time in died)
        return 1 if x else self.married * (y and share > 0 and not on_x)

    def pension(self, view):
        row, share = self.row, self.row.get("spouse_share", 0)
        t, begins, length = self.dates()
        if not t.size:
            return
        amounts = length * self.level(begins) * self.staying(t)
        early = begins < self.start - EPSILON
        certain = ~early & (begins < self.start + row.get("guarantee", 0) - EPSILON)
        member, spouse = self.paid(view, t, 1, 1, 1)
        beside = spouse if row.get("overlap") else 0 * t
        if row.get("guarantee_on") == "x" and not row.get("overlap") and certain.any():
            if self.couple.died[0] < self.start:
                beside = spouse
            elif self.start > 0:
                beside[certain] = self.paid(view, t[certain], 0, 0, 1, self.start)[1]
        spouse = np.where(
            early, row.get("deferment_share", 0) * spouse, share * np.where(certain, beside, spouse)
        )
        yield "member", t, amounts * member * ~early
        yield "spouse", t, amounts * spouse
        yield "guarantee", t, amounts * certain * (self.guarantee_chance(view, share) - member)

    def in_force(self, view, t):
        last = self.row["status"] == "second"
        return sum(self.paid(view, t, 1, last, last))

    def claims(self, view):
        """Each step's deaths are spread over its Gauss points by differentiating the polynomial there."""
        start, end, points = max(self.start, 0), self.start + self.term, 8
        t, weights = gauss(self.rough(start, end), points)
        nodes = np.polynomial.legendre.leggauss(points)[0]
        powers = np.vander(nodes, increasing=True)
        slope = (np.roll(powers, 1, axis=1) * np.arange(points)) @ np.linalg.inv(powers)
        widths = weights.reshape(-1, points).sum(axis=1, keepdims=True)
        density = -(self.in_force(view, t).reshape(-1, points) @ slope.T * 2 / widths).ravel()
        dates = t if self.row["timing"] == "at_death" else np.floor(t + self.duration) + 1 - self.duration
        yield "member", dates, self.row["amount"] * weights * density * self.staying(t)
        if self.row["product"] == "endowment":
            t = np.array([end])
            yield "member", t, self.row["amount"] * self.in_force(view, t) * self.staying(t)

    def payments(self, view):
        row = self.row
        for leg, t, amounts in self.pension(view) if self.annuity else self.claims(view):
            yield leg, t, amounts
            yield "expenses", t, row.get("expense_of_benefit", 0) * amounts
        t = np.arange(np.ceil(12 * min(self.start + self.term, 115) - EPSILON)) / 12
        if "expense" in row and t.size:
            alive = (
                sum(self.paid(view, t, 1, 1, row.get("spouse_share", 0) > 0))
                if self.annuity
                else self.in_force(view, t)
            )
            yield (
                "expenses",
                t,
                row["expense"] / 12 * (1 + row.get("expense_inflation", 0)) ** t * alive * self.staying(t),
            )
        t = (
            np.arange(np.ceil(row.get("deferral", 0) + (0 if self.annuity else self.term) - EPSILON))
            - self.duration
        )
        t = t[t > -EPSILON]
        if "premium" in row and t.size:
            alive = self.paid(view, t, 1, 0, 0)[0] if self.annuity else self.in_force(view, t)
            yield "premiums", t, -row["premium"] * alive * self.staying(t)

    def value(self, view="value", interest=None):
        curve = interest or ({1: self.row["interest"]} if "interest" in self.row else self.basis["interest"])
        legs = dict.fromkeys(LEGS, 0.0)
        for leg, t, amounts in self.payments(view):
            legs[leg] += self.row.get("count", 1) * amounts @ np.exp(-log_growth(curve, t))
        return legs

    def columns(self):
        views = {view: sum(self.value(view).values()) for view in ("value", "independent", "same_margins")}
        return views | self.value()
