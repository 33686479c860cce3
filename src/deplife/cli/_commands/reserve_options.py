"""The options of `deplife reserve`, in groups that each know what they ask for."""

from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from deplife._base.errors import InputError, warn
from deplife.cli._frame import Option, Progress, ReadOptions, output, rate

if TYPE_CHECKING:
    from deplife._base.interest import YieldCurve
    from deplife.reserving import Effect, Selection, Triangle

Texts = list[str] | None


_triangles = partial(Option, group="Triangles and listings")
_ladder = partial(Option, group="The chain ladder (step j leads from development j, counted from 0)")
_method = partial(Option, group="Further methods")
_model = partial(Option, group="Models and their ranges")
_LEAST_TAIL_IN_PER_CENT = 0.9
_CURVE_KEYS = ("sheet", "column", "date", "kind", "compounding")


class Group:
    """A dataclass whose fields are options."""

    def given(self, *names: str) -> list[str]:
        """The flags of those of these fields that are not at their defaults."""
        known: dict[str, Any] = {field.name: field for field in fields(self)}  # type: ignore[arg-type]
        changed = [known[name] for name in names if getattr(self, name) not in (known[name].default, [])]
        flags = [field.type.__metadata__[0].flag or "--" + field.name.replace("_", "-") for field in changed]
        return [flag.partition("/")[0] for flag in flags]

    def refuse(self, *names: str, because: str) -> None:
        if flags := self.given(*names):
            raise InputError(f"{flags[0]} {because}")


@dataclass(frozen=True)
class Reading(Group):
    cumulative: Annotated[
        bool | None,
        _triangles(None, "What the amounts are, if no header says.", flag="--cumulative/--incremental"),
    ] = None
    by: Annotated[Texts, _triangles("HEADER", "A further column that tells triangles apart.")] = None
    where: Annotated[Texts, _triangles("HEADER=VALUE", "Read only these rows. Repeatable.")] = None
    no_premium: Annotated[bool, _triangles(None, "Model amounts, not loss ratios.")] = False
    absent: Annotated[str | None, _triangles("gap|zero", "What a past cell with no amount is.")] = None
    repeated: Annotated[str | None, _triangles("sum", "Add up the rows of one cell.")] = None
    origin: Annotated[
        str | None, _triangles("HEADER", "FILE lists transactions; this is their date of origin.")
    ] = None
    date: Annotated[str | None, _triangles("HEADER", "The transactions' own date.")] = None
    amount: Annotated[
        str | None, _triangles("HEADER", "The amounts. Without it, transactions are counted.")
    ] = None
    premium: Annotated[
        Path | None, _triangles("FILE", "A listing's premiums, by origin and by the columns of --by.")
    ] = None
    period: Annotated[
        str | None, _triangles("PERIOD", "Between origins: year, half-year, quarter or month.")
    ] = None
    development_period: Annotated[str | None, _triangles("PERIOD", "Between columns, if it is shorter.")] = (
        None
    )
    valuation_date: Annotated[str | None, _triangles("DATE", "Leave out what is later.")] = None
    year_start: Annotated[
        int | None, _triangles("MONTH", "When years begin, for listings and --coarsen.")
    ] = None
    coarsen: Annotated[str | None, _triangles("PERIOD", "Sum to a longer period first.")] = None
    coarsen_development: Annotated[
        str | None, _triangles("PERIOD", "Sum the development to this period.")
    ] = None
    part: Annotated[
        str | None, _triangles("keep|drop", "An origin that covers only part of the new period.")
    ] = None
    upper: Annotated[
        bool, _triangles(None, "Use the upper half of a completed square; --compare tests on the rest.")
    ] = False

    def read(
        self, paths: list[Path], options: ReadOptions, progress: Progress, *, whole: bool = False
    ) -> "dict[str, Triangle]":
        """The files' triangles. If `whole`, a completed square keeps its lower half."""
        from deplife.reserving import add_lines

        is_listing, coarsens = self.given("origin", "date"), self.given("coarsen", "coarsen_development")
        if not is_listing or self.no_premium:
            self.refuse("premium", because="goes with --origin and --date, and not with --no-premium")
        if not coarsens:
            self.refuse("part", *["year_start"] * (not is_listing), because="has no use without --coarsen")
        lines: dict[str, Triangle] = {}
        # Without --by, each listing is a line of its own.
        for own in [paths] if is_listing and self.by else [[path] for path in paths]:
            found = (
                self._listing(own, options, progress) if is_listing else self._table(own[0], options, whole)
            )
            add_lines(lines, found)
        coarser: Any = {"development_period": self.coarsen_development, "year_start": self.year_start}
        coarser["part"] = self.part
        return {name: t.coarsen(self.coarsen, **coarser) for name, t in lines.items()} if coarsens else lines

    def _common(self) -> dict[str, Any]:
        common = {
            "by": self.by or (),
            "where": pairs("--where", self.where),
            "valuation": self.valuation_date,
        }
        return common | {name: getattr(self, name) for name in ("development_period", "absent", "repeated")}

    def _table(self, path: Path, options: ReadOptions, whole: bool) -> "dict[str, Triangle]":
        from deplife.reserving import read_triangles

        if self.amount is not None:
            options = replace(options, columns={**options.columns, "amount": self.amount})
        own: Any = {
            "period": self.period,
            "cumulative": self.cumulative,
            "premium": not self.no_premium,
            "upper": self.upper and not whole,
        }
        return read_triangles(path, options=options, **own, **self._common())

    def _listing(self, paths: list[Path], options: ReadOptions, progress: Progress) -> "dict[str, Triangle]":
        from deplife.reserving import read_transactions

        if self.origin is None or self.date is None:
            raise InputError("a listing of transactions needs both --origin and --date")
        if self.cumulative or self.absent == "gap" or self.upper:
            raise InputError(
                "transactions are increments, and a cell without one is zero; leave out --cumulative, "
                "--absent and --upper"
            )
        amount = self.amount or options.columns.get("amount")
        if amount is None:
            warn("there is no --amount, so the triangles count the listing's rows")
        return read_transactions(
            paths,
            origin=self.origin,
            date=self.date,
            amount=amount,
            premium=self.premium,
            period=self.period or "year",
            year_start=1 if self.year_start is None else self.year_start,
            options=options,
            progress=progress,
            **self._common(),
        )


@dataclass(frozen=True)
class Ladders(Group):
    selection: Annotated[
        Path | None, _ladder("FILE", "Links, factors and tails by line. Options add to it.")
    ] = None
    average: Annotated[str | None, _ladder("NAME", "volume, simple or regression.")] = None
    last: Annotated[int | None, _ladder("N", "Use each step's newest N links.")] = None
    drop: Annotated[Texts, _ladder("[LINE=]ORIGIN:STEP", "Leave out this link. Repeatable.")] = None
    high: Annotated[int | None, _ladder("N", "Leave out each step's N highest links.")] = None
    low: Annotated[int | None, _ladder("N", "And its N lowest.")] = None
    factor: Annotated[Texts, _ladder("[LINE=]STEP:F", "Type this factor. Repeatable.")] = None
    tail: Annotated[str | None, _ladder("FACTOR", "A number, exponential or inverse-power.")] = None
    mack_tail: Annotated[
        bool, _ladder(None, "Give the tail Mack's (1999) error, as inverse-power always has.")
    ] = False
    tail_periods: Annotated[int | None, _ladder("N", "The curve's periods; 100 if not given.")] = None
    tail_sigma: Annotated[float | None, _ladder("X", "The tail's sigma.")] = None
    tail_std_error: Annotated[float | None, _ladder("X", "The tail factor's standard error.")] = None
    variance: Annotated[
        str | None, _ladder("RULE", "A lone link's variance: mack (the default) or log-linear.")
    ] = None
    interest: Annotated[
        str | None, _ladder("RATE|FILE", "Discount the cash flows at this rate, or on this curve.")
    ] = None
    curve: Annotated[
        Texts,
        _ladder(
            "KEY=VALUE",
            "Which curve in that file, and how it is quoted: sheet, column, date, kind or compounding.",
        ),
    ] = None
    save_selection: Annotated[Path | None, output("Keep these choices as TOML, for --selection.")] = None
    workbook: Annotated[Path | None, output("Write the triangles and all the workings as .xlsx.")] = None

    def selections(self, triangles: "dict[str, Triangle]") -> "dict[str, Selection]":
        """Each line's, from the file and then the options."""
        from deplife.reserving import Selection, selection_by_line

        lines = list(triangles)
        found = selection_by_line(self.selection, lines)
        chosen = dict.fromkeys(lines, found) if isinstance(found, Selection) else found
        for name, one in chosen.items():
            step = triangles[name].development_period
            if one._counts_steps and one.development_period is None and step != "year":
                warn(
                    f"{self.selection} does not say how long its steps are, and is applied to {step}s. If it "
                    f'was made for those, add development_period = "{step}" at its top'
                )
                break
        common: Any = {name: getattr(self, name) for name in ("average", "last", "high", "low", "variance")}
        common = {
            name: value for name, value in (common | {"tail": self._tail()}).items() if value is not None
        }
        drops = _by_line("--drop", self.drop, lines, "ORIGIN:STEP, such as 2019:0", str, int)
        typed = _by_line("--factor", self.factor, lines, "STEP:FACTOR, such as 8:1.01", int, float)
        for name, one in chosen.items():
            chosen[name] = replace(
                one, drop=[*one.drop, *drops[name]], factors={**one.factors, **dict(typed[name])}, **common
            )
            if chosen[name]._counts_steps and one.development_period is None:
                chosen[name] = replace(chosen[name], development_period=triangles[name].development_period)
        return chosen

    def discounting(self) -> "float | YieldCurve | None":
        from deplife._base.quantities import INTEREST

        if self.interest is not None and Path(self.interest).suffix[1:].isalpha():
            return _curve(self.interest, {key: own[-1] for key, own in pairs("--curve", self.curve).items()})
        self.refuse("curve", because="describes a file of rates; name that with --interest")
        return None if self.interest is None else rate("--interest", self.interest, INTEREST)

    def check_targets(self, out: Path | None) -> None:
        from deplife._files.writing.atomic import check_target

        targets = [check_target(path).resolve() for path in (self.workbook, self.save_selection, out) if path]
        if len(set(targets)) < len(targets):
            raise InputError("--workbook, --save-selection and --out each need a file of their own")
        if self.workbook and self.workbook.suffix.lower() != ".xlsx":
            raise InputError(f"--workbook is {self.workbook}; end its name with .xlsx")

    def _tail(self) -> Any:
        from deplife.reserving import Tail

        details = "mack_tail", "tail_periods", "tail_sigma", "tail_std_error"
        if self.tail is None:
            self.refuse(*details, because="describes a tail; give it with --tail")
            return None
        factor = number_or_word("--tail", self.tail, "exponential", "inverse-power")
        if self.tail.endswith("%") and 0 <= factor < _LEAST_TAIL_IN_PER_CENT:
            raise InputError(
                f"--tail is {self.tail}; expected a factor, such as {1 + factor:g} to add {self.tail}"
            )
        if not self.given(*details):
            return factor
        periods = Tail.periods if self.tail_periods is None else self.tail_periods
        return Tail(factor, periods=periods, sigma=self.tail_sigma, std_error=self.tail_std_error)


@dataclass(frozen=True)
class Methods(Group):
    loss_ratio: Annotated[
        str | None, _method("RATIO", "Add Bornhuetter–Ferguson with this ratio, or cape-cod.")
    ] = None
    decay: Annotated[float, _method("X", "Cape Cod's weight on the next origin.")] = 1.0
    loss_trend: Annotated[str, _method("RATE", "Cape Cod's growth from origin to origin.")] = "0"
    iterations: Annotated[int, _method("N", "2 is Benktander's method.")] = 1
    multi_line: Annotated[bool, _method(None, "Add the chain ladder of all lines together.")] = False
    incurred: Annotated[
        str | None,
        _method(
            "HEADER|FILE|LINE",
            "Where the incurred amounts are. Adds the Munich chain ladder and the paid-incurred chain.",
        ),
    ] = None
    last_sigma: Annotated[float | None, _method("X", "Munich's sigma for a lone link.")] = None

    def check(self) -> None:
        if self.loss_ratio is None:
            self.refuse("iterations", because="needs --loss-ratio")
        if self.loss_ratio != "cape-cod":
            self.refuse("decay", "loss_trend", because="needs --loss-ratio cape-cod")
        if self.incurred is None:
            self.refuse("last_sigma", because="needs --incurred")

    def expected_losses(self) -> dict[str, Any]:
        """The arguments of `bornhuetter_ferguson`."""
        ratio = number_or_word("--loss-ratio", self.loss_ratio or "", "cape-cod")
        trend = rate("--loss-trend", self.loss_trend)
        return {"loss_ratio": ratio, "decay": self.decay, "trend": trend, "iterations": self.iterations}


@dataclass(frozen=True)
class Models(Group):
    chain_ladder_only: Annotated[
        bool, _model(None, "No models, for any number of triangles of any shape.", flag="--chain-ladder")
    ] = False
    predict: Annotated[
        bool | None,
        _model(None, "The calibrated ranges, even with --chain-ladder.", flag="--predict/--no-predict"),
    ] = None
    adaptive: Annotated[bool, _model(None, "Adapt those to very steady or sparse triangles.")] = False
    bootstrap: Annotated[
        bool | None,
        _model(None, "The over-dispersed Poisson bootstrap, likewise.", flag="--bootstrap/--no-bootstrap"),
    ] = None
    margins: Annotated[
        Texts,
        _model(
            "[LINE=]NAME",
            "The regression's: auto (the default), lognormal, gamma, gamma-inverse, gamma-identity, normal, "
            "normal-log, odp or mack. Repeatable.",
        ),
    ] = None
    copula: Annotated[
        str,
        _model(
            "NAME",
            "Joins the lines: gaussian, t, frank, clayton, gumbel, joe, bb1, bb7, tawn, amh, vine or "
            "independence; also as in survival-gumbel, clayton_90 or t_4.",
        ),
    ] = "auto"
    method: Annotated[str, _model("NAME", "ifm (margins, then copula) or ml (at once).")] = "ifm"
    optimizer: Annotated[str, _model("NAME", "newton, bfgs or dfp.")] = "newton"
    effect: Annotated[
        str | None, _model("NAME", "An unobserved effect: normal, lognormal, gamma or exponential.")
    ] = None
    structure: Annotated[
        str | None,
        _model(
            "NAME",
            "The effect's: additive (the default), multiplicative or log_link. The model that Karataş calls "
            "multiplicative is log_link.",
        ),
    ] = None
    effect_by: Annotated[
        str | None, _model("NAME", "One draw per cell (the default), calendar, origin or development.")
    ] = None
    across_lines: Annotated[bool, _model(None, "All lines share the effect's draws.")] = False
    model_uncertainty: Annotated[
        bool | None,
        _model(
            None,
            "Let the regression's speed of settlement drift. By default it does where the margin is auto.",
            flag="--model-uncertainty/--no-model-uncertainty",
        ),
    ] = None
    draws: Annotated[int, _model("N", "Simulated reserves.")] = 10_000
    level: Annotated[str, _model("P", "The level of VaR and TVaR.")] = "99.5%"
    compare: Annotated[bool, _model(None, "Back-test the chain ladder and every regression.")] = False
    diagonals: Annotated[int, _model("N", "How many the back-test hides.")] = 1

    @property
    def probability(self) -> float:
        from deplife._base import checks

        return checks.number("--level", number_or_word("--level", self.level), above=0, below=1)

    def wants(self, part: bool | None) -> bool:
        return not self.chain_ladder_only if part is None else part

    def check(self, *, upper: bool) -> None:
        from deplife._base import checks

        _ = self.probability
        checks.integer("--draws", self.draws, minimum=1)
        self._effect()
        unused = self.given("diagonals") * (upper or not self.compare)
        unused += self.given("adaptive") * (not self.wants(self.predict))
        if self.chain_ladder_only:
            self.refuse("compare", because="needs the models that --chain-ladder leaves out")
            unused += self.given("margins", "method", "optimizer", "effect", "model_uncertainty")
            unused += self.given("copula") * (not self.predict)
            unused += self.given("draws", "level") * (not (self.predict or self.bootstrap))
        if unused:
            warn(f"no part of this run uses {', '.join(unused)}")

    def regression(self, lines: list[str]) -> dict[str, Any]:
        """The arguments of `fit`."""
        texts = self.margins or []
        general = [text for text in texts if "=" not in text] or ["auto"]
        if len(general) > 1:
            raise InputError(
                f"--margins is both {general[0]} and {general[1]}; give each line's as LINE=NAME"
            )
        named = pairs("--margins", [text for text in texts if "=" in text])
        margins = dict.fromkeys(lines, general[0]) | {line: families[-1] for line, families in named.items()}
        fitting = {"copula": self.copula, "method": self.method, "optimizer": self.optimizer}
        return {"margins": margins, "effect": self._effect(), **fitting}

    def _effect(self) -> "Effect | None":
        from deplife.reserving import Effect

        if self.effect is None:
            self.refuse(
                "structure", "effect_by", "across_lines", because="describes an effect; name it with --effect"
            )
            return None
        structure = (self.structure or "additive").replace("-", "_")
        return Effect(
            self.effect, structure=structure, by=self.effect_by or "cell", across_lines=self.across_lines
        )


def _curve(path: str, keys: dict[str, str]) -> "YieldCurve":
    from deplife._base import checks
    from deplife.life import read_curve

    own: Any = {checks.choice("the key of --curve", key, _CURVE_KEYS): value for key, value in keys.items()}
    if own.get("compounding", "").isdigit():
        own["compounding"] = int(own["compounding"])
    try:
        return read_curve(path, options=ReadOptions(sheet=own.pop("sheet", None)), **own)
    except InputError as error:
        raise InputError(
            f"{error}\nThis is the file of --interest, so give its {', '.join(_CURVE_KEYS[:-1])} or "
            f"{_CURVE_KEYS[-1]} as in --curve sheet=NAME."
        ) from None


def pairs(flag: str, texts: Texts) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise InputError(f"{flag} is {text!r}; expected NAME=VALUE")
        found.setdefault(name, []).append(value)
    return found


def number_or_word(flag: str, text: str, *words: str) -> Any:
    try:
        return text if text in words else float(text[:-1] + "e-2" if text.endswith("%") else text)
    except ValueError:
        raise InputError(f"{flag} is {text!r}; expected {' or '.join(['a number', *words])}") from None


def _by_line(flag: str, texts: Texts, lines: list[str], form: str, *kinds: type) -> dict[str, list[Any]]:
    """The pairs typed as [LINE=]A:B. One that names no line is for all."""
    from deplife._base import checks

    found: dict[str, list[Any]] = {line: [] for line in lines}
    for text in texts or []:
        line, _, rest = text.rpartition("=")
        try:
            pair = tuple(kind(part.strip()) for kind, part in zip(kinds, rest.split(":"), strict=True))
        except ValueError:
            raise InputError(f"{flag} is {text!r}; expected {form}") from None
        for name in [checks.choice(f"the line of {flag}", line.strip(), lines)] if line else lines:
            found[name].append(pair)
    return found
