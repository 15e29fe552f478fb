"""What users of R, lme4, fixest, ivreg and linearmodels write, and our spelling of it."""

import re

_INSTRUMENTS = "instruments= lists the exogenous predictors too"
_CLUSTERS = "Pass groups= beside the formula, with the column that marks clusters."
_EFFECTS = "For fixed effects write y ~ x | g, or add C(g); for clusters pass groups=."
_SPELLINGS = {
    "C": "C() must enclose a whole factor, as in C(x > 0).",
    "offset": "Pass offset= beside the formula instead.",
    "weights": "Pass weights= beside the formula instead.",
    "factor as.factor ordered": "Write C(x) for categories.",
    "i relevel": "Write C(g) for categories, C(g, Treatment('b')) for a reference level, and "
    "C(g):x for a slope in each.",
    "interaction": "Write C(g):C(h).",
    "lag lead diff l f d L": "Compute lags, leads and differences as columns of the table first.",
    "s ns te rcs lo": "For a spline, write bs(x, df=5) or cr(x, df=4, constraints='center').",
    "cluster vcov": _CLUSTERS,
    "fe absorb EntityEffects TimeEffects FixedEffects": _EFFECTS,
    "sw sw0 csw csw0 mvsw c": "A fit has one formula with one response, and a list is [1, 2].",
    "cbind": "The response is one column. Give the successes as the response, and pass "
    'family="binomial" and trials=.',
    "Surv": 'A survival time is the whole response, and needs family="cox".',
    "strata": f"In a Cox model, strata(g) is a term of its own. {_EFFECTS}",
    "ifelse": "Write np.where(condition, a, b).",
    "pmin pmax": "Write np.minimum(a, b) or np.maximum(a, b).",
    "is.na": "Write x.isna().",
    "as.numeric as.integer": "Booleans count as 0 and 1 already; convert text in the table.",
    "mean median sd var quantile": "Write x.mean(), x.median(), x.std(), x.var(), x.quantile(0.9).",
    "TRUE FALSE": "Write True or False.",
}
_HINTS = {name: hint for names, hint in _SPELLINGS.items() for name in names.split()}
_VALUES = ("EntityEffects", "TimeEffects", "FixedEffects", "TRUE", "FALSE")
_PIECE = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[\w.)\]][(\[]|.""", re.DOTALL)


def hint(name: str, called: bool) -> str | None:
    """Return our spelling of a peer's function or special name."""
    return _HINTS.get(name) if called or name in _VALUES else None


def outline(text: str) -> str:
    """Blot out quotations and Python code, which leaves the formula's own syntax in place."""
    pieces: list[str] = []
    code: list[bool] = []  # for each open bracket, whether it holds Python
    for piece in _PIECE.findall(text):
        quoted = piece[0] in "'\""
        hidden = quoted or any(code)
        if piece[0] in ")]}" and code:
            code.pop()
        if not quoted and piece[-1] in "([{":
            code.append(len(piece) > 1 or piece == "{")
        pieces.append("_" * len(piece) if hidden or any(code) else piece)
    return "".join(pieces)


def translate(text: str) -> str | None:
    """Recognise a peer's syntax in the right-hand side of a formula, and give ours."""
    shape = outline(text)

    def found(pattern: str) -> list[str]:
        match = re.search(pattern, shape)
        return [text[slice(*match.span(i))].strip() for i in (1, 2)] if match else []

    if "~" in shape:
        x, z = found(r"([^\[(|~]+)~([^\])|~]+)") or ("x", "z")
        return (
            f"a formula has one '~'. To instrument {x} with {z}, write {x} as a predictor and "
            f"pass instruments='{z} + ...', where {_INSTRUMENTS}."
            + (f" {_EFFECTS}" if "|" in shape else "")
        )
    if parts := found(r"\(([^()|]*)\|\|?([^()|/:]+)[^()|]*\)"):
        return (
            f"there are no random effects. Pass groups={parts[1]!r} for intervals that respect "
            f"those clusters, or add C({parts[1]}) for a fixed effect of each."
        )
    if parts := found(r"([^|]*)\|([^|]*)"):
        effects = " + ".join(f"C({name.strip()})" for name in parts[1].split("+"))
        return (
            "one '|' may stand before the absorbed effects of a table in memory, and has no "
            f"meaning here. For fixed effects, add {effects}. For instruments, pass "
            f"instruments={parts[1]!r}, where {_INSTRUMENTS}. For clusters, pass groups=. "
            "For logic, write I(a | b)."
        )
    if "%in%" in text:
        return "for nesting write g / x, and for membership x.isin([1, 2])."
    if call := re.search(r"\b(?:as|is)\.\w+(?=\()", text):
        return f"{call.group()} is R's. {_HINTS.get(call.group(), 'Do that in the table first.')}"
    return None
