"""Which options go together, and why the others do not. The manual's page is made from this."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

FEATURES = {
    "weights": "weights=",
    "sampling_weights": "sampling_weights=",
    "strata": "strata=",
    "trials": "trials=",
    "groups": "groups=",
    "crossed": "two-way groups=",
    "time": "time= (or block_length=)",
    "instruments": "instruments=",
    "suspect": "suspect=",
    "known": "known=",
    "proxies": "proxies=",
    "focus": "focus=",
    "absorbed": "absorbed effects",
    "nonlinear": 'a family other than "gaussian"',
    "steps": 'family="quantile"',
    "cox": 'family="cox"',
    "multinomial": 'family="multinomial"',
    "ordinal": 'family="ordinal"',
    "offset": "offset=",
    "adaptive": "Adaptive moments",
    "blended": 'likelihood="blended"',
    "tilted": 'likelihood="tilted"',
    "adjusted": 'likelihood="adjusted"',
    "calibrated": 'calibrate=True under likelihood="el"',
    "dask": "a Dask collection",
}
IN_MEMORY = "fit a sample of the rows in memory, as from data.sample(frac=...).compute()"


class Conflict(NamedTuple):
    feature: str
    others: tuple[str, ...]
    reason: str
    cure: str = "Leave one out"


_SURVEY = ("sampling_weights", "strata")
_OUTCOMES = ("cox", "multinomial", "ordinal")
_LINEAR = 'Leave out moments="adaptive"'
_BLENDED = 'Use likelihood="blended"'
_SAMPLE = f"Leave it out, or {IN_MEMORY}"

CONFLICTS = (
    Conflict(
        "weights",
        ("sampling_weights",),
        "one gives frequencies, and the other inverse probabilities of selection",
    ),
    Conflict("weights", ("strata",), "a survey's weights go in sampling_weights="),
    Conflict("weights", ("trials",), "trials= already says how much each row weighs"),
    Conflict(
        "time",
        ("groups",),
        "blocks of time already hold all rows that may depend on each other, all units of a panel "
        "included",
    ),
    Conflict("time", _SURVEY, "a survey's variance comes from its primary units"),
    Conflict(
        "crossed",
        _SURVEY,
        "a survey's variance comes from its primary units",
        "Give those units alone in groups=, or pass whole numbers as weights=",
    ),
    Conflict(
        "adjusted",
        ("time", "crossed", "absorbed"),
        "its added row assumes independent, whole observations",
        f"{_BLENDED}, which also has no hull",
    ),
    Conflict("adaptive", ("nonlinear",), "it assumes errors that add to a linear mean", _LINEAR),
    Conflict(
        "adaptive", ("instruments",), "it assumes errors independent of the predictors", _LINEAR
    ),
    Conflict(
        "adaptive",
        ("groups", *_SURVEY, "time", "absorbed"),
        "it assumes errors that are independent from row to row",
        _LINEAR,
    ),
    Conflict(
        "focus",
        ("instruments",),
        "an instrumented predictor is not shrunk anyway, and the controls are partialled out of it",
        "Leave focus= out",
    ),
    Conflict("instruments", _OUTCOMES, "these have no single residual to instrument"),
    Conflict(
        "trials",
        _OUTCOMES,
        "each row has one outcome",
        "Give each outcome a row, and pass their counts as weights=",
    ),
    Conflict("offset", ("multinomial",), "each class would need its own"),
    Conflict(
        "time",
        ("cox",),
        "it marks a time series, and not the time to an event",
        "Write Surv(time, event) as the response; for rows that belong together, pass groups=",
    ),
    Conflict("dask", _OUTCOMES, "their moments are only computed in memory", _SAMPLE),
    *(
        Conflict(
            outside,
            ("instruments", "absorbed", "adaptive", "time", "crossed", *more, *_OUTCOMES),
            "the method needs a generalised linear model, on independent rows or clusters",
        )
        for outside, more in [("known", ()), ("proxies", ("strata",))]
    ),
    Conflict(
        "dask",
        ("known", "suspect"),
        "these need the rows in memory",
        _SAMPLE,
    ),
    Conflict(
        "dask",
        ("steps", "adaptive"),
        "these need the residuals in order, and partitions are only ever summed over",
        _SAMPLE,
    ),
    Conflict(
        "dask",
        (*_SURVEY, "time", "crossed", "absorbed"),
        "these join rows of different partitions",
        _SAMPLE,
    ),
    Conflict(
        "dask",
        ("tilted", "adjusted", "calibrated"),
        "each proposal would need passes of its own over the partitions",
        f"{_BLENDED}, or {IN_MEMORY}",
    ),
)


def conflicts(features: Collection[str]) -> Iterator[str]:
    """Yield a message for each pair of these features that do not go together."""
    for feature, others, reason, cure in CONFLICTS:
        for other in (other for other in others if feature in features and other in features):
            first, second = FEATURES[feature], FEATURES[other]
            pair = (second, "on", first) if feature == "dask" else (first, "with", second)
            yield "{} cannot be used {} {}: {}. {}.".format(*pair, reason, cure)


def check_compatible(features: Collection[str]) -> None:
    for message in conflicts(features):
        raise ValueError(message)


def as_markdown() -> str:
    """Return the manual's table."""

    def listed(names: Collection[str]) -> str:
        return "; ".join(FEATURES[name] for name in names)

    rows = [f"| {listed([x.feature])} | {listed(x.others)} | {x.reason} |" for x in CONFLICTS]
    return "\n".join(["| This | Does not go with | Because |", "|---|---|---|", *rows])
