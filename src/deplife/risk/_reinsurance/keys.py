"""Treaties as model files give them."""

from typing import Any, Literal

import msgspec

from deplife._base import checks
from deplife._base.errors import InputError
from deplife._files.reading.toml import Section, rate
from deplife.distributions import prefixed
from deplife.risk._reinsurance.programme import Tower
from deplife.risk._reinsurance.treaties import ExcessOfLoss, QuotaShare, StopLoss, Treaty

_OF_A_LAYER = ("retention", "limit", "share", "alae")
_KEYS = {
    "quota_share": ("retained",),
    "stop_loss": _OF_A_LAYER,
    "excess_of_loss": (*_OF_A_LAYER, "aggregate_deductible", "aggregate_limit", "reinstatements", "premium"),
    "tower": ("layers",),
}


def fraction(name: str, value: float | str) -> float:
    """A share from 0 to 1, written as 0.8 or "80%"."""
    return checks.number(name, 1 if value == 1 else rate(name, value), minimum=0, maximum=1)


class _Terms(Section):
    retained: float | str | None = None
    retention: float | None = None
    limit: float | None = None
    share: float | str | None = None
    aggregate_deductible: float | None = None
    aggregate_limit: float | None = None
    reinstatements: list[float | str] | None = None
    premium: float | None = None
    alae: Literal["pro_rata", "included"] | None = None

    def _given(self, kind: str) -> dict[str, Any]:
        known = {key for keys in _KEYS.values() for key in keys}
        given = {k: x for k, x in msgspec.structs.asdict(self).items() if x is not None and k in known}
        for key in given:
            if key not in _KEYS[kind]:
                raise InputError(f"treaty is {kind}, which takes {', '.join(_KEYS[kind])}, and not {key}")
        if _KEYS[kind][0] not in given:
            raise InputError(f"{_KEYS[kind][0]} is missing")
        return given

    def _single(self, kind: str) -> Treaty:
        given = self._given(kind)
        for key in given.keys() & {"retained", "share"}:
            given[key] = fraction(key, given[key])
        if self.reinstatements is not None:
            given["reinstatements"] = [
                rate("reinstatements", x) if isinstance(x, str) else x for x in self.reinstatements
            ]
        kinds: dict[str, Any] = {
            "quota_share": QuotaShare,
            "excess_of_loss": ExcessOfLoss,
            "stop_loss": StopLoss,
        }
        treaty: Treaty = kinds[kind](**given)
        return treaty


class _LayerKeys(_Terms):
    treaty: Literal["quota_share", "excess_of_loss", "stop_loss"] | None = None


class TreatyKeys(_Terms, kw_only=True):
    treaty: Literal["quota_share", "excess_of_loss", "stop_loss", "tower"]
    layers: list[_LayerKeys] | None = None

    def build(self, layer_kind: str = "excess_of_loss") -> Treaty:
        """`layer_kind` is what a tower's layers are, unless they say."""
        if self.treaty != "tower":
            return self._single(self.treaty)
        layers = []
        for place, keys in enumerate(self._given("tower")["layers"], 1):
            with prefixed(f"layers[{place}]."):
                layers.append(keys._single(keys.treaty or layer_kind))
        return Tower(layers)
