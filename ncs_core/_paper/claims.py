"""The paper's claims, each given a verdict by a fixed rule from the generated tables."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from . import printed
from .noise_levels import shortfalls
from .report import markdown
from .scoring import METHODS
from .theory import EXACT, REALISED, slope

PAPERS, OURS = METHODS["paper"], METHODS["ep"]
RATE_SLACK, ERROR_FACTOR, SLOPE_SLACK = 2.0, 1.5, 0.1
AS_STATED = "as stated"
REPRODUCED, CHANGED, NOT_REPRODUCED, UNCHECKED = (
    "reproduced",
    "reproduced on a changed system",
    "not reproduced",
    "cannot be checked",
)
RULE = f"""\
A match rate holds if it is at most {RATE_SLACK:g} points below the printed one, an error if it is at most
{ERROR_FACTOR:g} times the printed one, and a rate of convergence if its fitted slope is at most
{SLOPE_SLACK:g} above the printed rate's. Unless a claim names a method, it is enough that either method
meets it, started at the truth.

- **{REPRODUCED}**: it holds in the paper's own setting.
- **{CHANGED}**: it holds only on a short record of `printed`, on `stabilised` or on `separated`.
- **{NOT_REPRODUCED}**: it holds in none of them.
- **{UNCHECKED}**: the paper's data were not available.
"""


@dataclass(frozen=True)
class Claim:
    text: str
    printed: str
    notebook: str
    evidence: Mapping[str, tuple[str, bool | None]]  # for each setting, what was found and whether it holds

    @property
    def verdict(self) -> str:
        outcomes = {setting: holds for setting, (_, holds) in self.evidence.items() if holds is not None}
        if not outcomes:
            return UNCHECKED
        return REPRODUCED if outcomes.get(AS_STATED) else CHANGED if any(outcomes.values()) else NOT_REPRODUCED

    @property
    def found(self) -> str:
        marks = {True: " ✓", False: " ✗", None: ""}
        return "; ".join(
            f"{setting}: {text}{marks[None if holds is None else bool(holds)]}"
            for setting, (text, holds) in self.evidence.items()
        )


def _per_system(table: pd.DataFrame, judge: Callable[[pd.DataFrame], tuple[str, bool]]) -> dict[str, Any]:
    return {system: judge(rows.set_index("method")) for system, rows in table.groupby("system", sort=False)}


def _rate(values: pd.Series, target: float) -> tuple[str, bool]:
    text = f"paper's method {values[PAPERS]:.1f}%, ours {values[OURS]:.1f}%, bound {values['bound']:.1f}%"
    return text, values[[PAPERS, OURS]].max() >= target - RATE_SLACK


def _error(values: pd.Series, target: float) -> tuple[str, bool]:
    return f"paper's method {values[PAPERS]:.3g}, ours {values[OURS]:.3g}", values[
        [PAPERS, OURS]
    ].min() <= ERROR_FACTOR * target


def _example_1(read: Callable[[str], Any]) -> Iterator[Claim]:
    ends = read("table1_limits").set_index("limit").samples
    found = f"its noise is lost after {ends['keeps its noise']} samples and it overflows after {ends['is finite']}"
    yield Claim(
        "Example 1 runs for T = 10⁴", "T = 10⁴", "example1", {AS_STATED: (found, ends["keeps its noise"] >= printed.T)}
    )
    ladder = read("table1_ladder")
    rows, stated = ladder[(ladder.knowledge == "started at the truth") | (ladder.method == "bound")], ladder.iloc[0]
    for column, text in {
        "match_c": "Figure 1: causal match rate",
        "match_a": "Figure 1: anti-causal match rate",
        "delta_c": "Figure 2: causal state error δ_c",
        "delta_a": "Figure 2: anti-causal state error δ_a",
        "parameter_error": "Table 1: largest error of an entry (ours after alignment)",
    }.items():
        judge, unit = (_rate, "%") if column.startswith("match") else (_error, "")
        evidence = {
            system: judge(part.set_index("method")[column], stated[column])
            for system, part in rows.groupby("system", sort=False)
        }
        yield Claim(text, f"{stated[column]:.3g}{unit}", "example1", evidence)


def _lead_over_baseline(rows: pd.DataFrame) -> tuple[str, bool]:
    rates = rows.match_c
    text = f"paper's method {rates[PAPERS]:.1f}%, ours {rates[OURS]:.1f}%, baseline {rates['baseline, 2 modes']:.1f}%"
    text += f" ({rates['baseline, 4 modes']:.1f}% with 4 modes)"
    other, own, _ = printed.TABLE_2[1.0]
    return text, rates[[PAPERS, OURS]].max() - rates["baseline, 2 modes"] >= own - other - RATE_SLACK


def _noise_levels(read: Callable[[str], Any]) -> Iterator[Claim]:
    table = read("table2").query("system != 'as printed'")

    def lowest(rows: pd.DataFrame, columns: list[str], target: float) -> tuple[str, bool]:
        return _rate(rows[columns].min(axis=1).groupby("method").min(), target)

    rates, least = ["match_c", "match_a"], min(min(row[1:]) for row in printed.TABLE_2.values())
    yield Claim(
        "Table 2: every mode is found at Σ = 0",
        "100%",
        "table2",
        _per_system(table[table.Sigma == 0], lambda r: lowest(r, rates, 100)),
    )
    yield Claim(
        "Table 2: lowest match rate for Σ > 0",
        f"{least}%",
        "table2",
        _per_system(table[table.Sigma > 0], lambda r: lowest(r, rates, least)),
    )
    other, own, _ = printed.TABLE_2[1.0]
    yield Claim(
        "Table 2: the lead over the baseline at Σ = 1 (causal modes)",
        f"{own}% against {other}%",
        "table2",
        _per_system(table[table.Sigma == 1], _lead_over_baseline),
    )
    evidence = _per_system(read("fig3"), lambda r: lowest(r, ["mean_c", "mean_a"], printed.FIGURE_3))
    yield Claim("Figure 3: lowest mean match rate over the noise levels", f"{printed.FIGURE_3:g}%", "figure3", evidence)


def _example_2(read: Callable[[str], Any], stand_in: bool) -> Iterator[Claim]:
    table = read("table3").set_index(["method", "model"])
    delta, setting = table.delta[PAPERS].reindex(list(printed.TABLE_3)), "stand-in" if stand_in else AS_STATED
    stated = pd.Series(printed.TABLE_3)
    found = "paper's method " + ", ".join(f"{value:.3g}" for value in delta)
    for text, holds in {
        "Table 3: in-sample δ of the three models": (delta <= ERROR_FACTOR * stated).all(),
        "Table 3: two modes fit better than one": delta["2 modes"] < delta["1 mode"],
    }.items():
        yield Claim(text, ", ".join(map(str, stated)), "example2", {setting: (found, None if stand_in else holds)})
    found = f"they are the same model for any data, and gave {delta.iloc[0]:.3g} and {delta.iloc[1]:.3g}"
    holds = abs(delta.iloc[0] / delta.iloc[1] - 1) > 0.01
    yield Claim(
        "Table 3: with one mode a side, tying the modes changes δ",
        f"{stated.iloc[0]} against {stated.iloc[1]}",
        "example2",
        {AS_STATED: (found, holds)},
    )


def _theory(read: Callable[[str], Any]) -> Iterator[Claim]:
    causal = read("theory_stability").query("side == 'causal' and system == 'printed'").iloc[0]
    found = f"causal mean-square radius {causal.mean_square_radius}, Lyapunov exponent {causal.lyapunov_exponent:+}"
    yield Claim(
        "Assumption 1: Example 1 is stable on average",
        "assumed",
        "theory",
        {AS_STATED: (found, causal.lyapunov_exponent < 0)},
    )
    falls = read("theory_lemma1").set_index("system")
    for method, label in ((EXACT, "exact EM"), (PAPERS, "the paper's implementation")):
        rows = falls[falls.method == method]
        found = ", ".join(
            f"{row.falls} falls in {row.iterations} iterations on {name}" for name, row in rows.iterrows()
        )
        yield Claim(
            f"Lemma 1: the likelihood never falls under {label}",
            "proved",
            "theory",
            {AS_STATED: (found, not rows.falls.any())},
        )
    errors = read("theory_lemma2").query("system == 'separated'")
    for column, text in (("mean", "in mean square"), ("maximum", "for all t")):
        first, last = (f"{errors[column].iloc[i]:.3g} at T = {errors['T'].iloc[i]}" for i in (0, -1))
        found = f"the {column} goes from {first} to {last}"
        holds = slope(errors["T"], errors[column]) <= SLOPE_SLACK / 2
        yield Claim(f"Lemma 2: the errors are bounded {text}", "proved", "theory", {"separated": (found, holds)})
    slopes = read("theory_slopes").set_index(["states", "quantity"])
    for text, states, quantities in (
        ("A and C converge as √(log T / T), states and modes known", "known", ["A", "C"]),
        ("A and C converge as √(log T / T) from y alone, by our method", "unknown", ["A", "C"]),
        ("the covariances converge to the true ones as log T / T", "known", ["Sigma"]),
        (
            "the covariances converge to those of the realised noise as log T / T, states and modes known",
            "known",
            [REALISED],
        ),
    ):
        rows = slopes.loc[states].loc[quantities]
        evidence = (
            "slope " + ", ".join(f"{value:.2f}" for value in rows.slope),
            (rows.slope <= rows.printed_slope + SLOPE_SLACK).all(),
        )
        yield Claim(f"Theorem: {text}", f"slope {rows.printed_slope.iloc[0]:.2f}", "theory", {"separated": evidence})


def _reader(folder: str) -> Callable[[str], Any]:
    def read(name: str) -> Any:
        path = Path(folder) / (name if "." in name else f"{name}.csv")
        if not path.exists():
            raise ValueError(f"{path} is missing; run the other notebooks first, with `ncs reproduce --out {folder}`")
        return json.loads(path.read_text(encoding="utf-8")) if path.suffix == ".json" else pd.read_csv(path)

    return read


def verdicts(folder: str) -> pd.DataFrame:
    read = _reader(folder)
    claims = [
        *_example_1(read),
        *_noise_levels(read),
        *_example_2(read, read("data_source.json")["stand_in"]),
        *_theory(read),
    ]
    return pd.DataFrame(
        [
            {"claim": c.text, "printed": c.printed, "verdict": c.verdict, "found": c.found, "notebook": c.notebook}
            for c in claims
        ]
    )


def page(table: pd.DataFrame, folder: str) -> str:
    read = _reader(folder)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in table.verdict.value_counts().items())
    linked = table.assign(notebook=[f"[{name}](../notebooks/{name}.ipynb)" for name in table.notebook])
    behind = shortfalls(read("table2"))
    standing = (
        "with these exceptions:\n\n" + "\n".join(f"- {line}" for line in behind) if behind else "without exception."
    )
    hidden = read("table3").query("method != @PAPERS").set_index("model").hidden
    rivals = ", ".join(
        f"{hidden[name]:.4f} for {name}" for name in hidden.index if name.startswith(("linear", "seasonal"))
    )
    return f"""\
# The paper's claims, checked

Generated by `ncs reproduce`; `manifest.json` holds the sizes and seeds. Of {len(table)} claims: {counts}.
A verdict says what this code measured. It may reflect a detail of the authors' set-up that the paper does not give;
[the departures](../docs/departures.md) list every choice made here.

{markdown(linked).replace(" ✓; ", " ✓<br>").replace(" ✗; ", " ✗<br>")}
## The rule

{RULE}
Lemma 2's errors count as bounded if they grow no faster than T to the power {SLOPE_SLACK / 2:g}.

## Where our method stands

On `separated` in Table 2, at every Σ > 0, its match rates are at least those of the paper's method and of both forms
of the baseline, {standing}

On hidden months, δ is {hidden["chosen by select"]:.4f} for the model that `select` chose, {rivals}.
{read("data_source.json")["series"]}
"""
