"""The stored optima: the best switching fits found for Example 2's stand-in, saved among the committed results."""

from pathlib import Path
from typing import Any

import ncs

from . import Array
from .report import FULL_SIZE

_MOST_POLISHES, _SETTLED = 5, 0.1  # runs from where the last one ended, and the nats that they then still change


def file_name(sizes: dict[str, Any]) -> str:
    """Such as best_m_c2_n_c6_switchingSigma.json."""
    words = [name + "".join(filter(str.isalnum, str(value))) for name, value in sorted(sizes.items()) if value]
    return f"best_{'_'.join(words)}.json"


def origin(arguments: dict[str, Any], searches: int, is_stand_in: bool) -> str:
    """In a word, where a fit with these arguments from `best_start` begins."""
    if "init" not in arguments or not is_stand_in:
        return "cold"
    return "stored or searched" if searches else "stored"


def polished(y: Array, fit: ncs.Fit, options: dict[str, Any]) -> ncs.Fit:
    """A search ends under a floor on the noise, and a run from its fit has none. Go on until that changes nothing."""
    for _ in range(_MOST_POLISHES):
        before, fit = fit, ncs.fit(y, init=fit, **options)
        if abs(fit.loglik - before.loglik) < _SETTLED:
            break
    return fit


def best_start(
    y: Array, sizes: dict[str, Any], options: dict[str, Any], searches: int, is_stand_in: bool, out_dir: str | None
) -> dict[str, Any]:
    """Arguments of `ncs.fit`: the best of the stored fit and of so many `searches`, or else the `sizes`."""
    if max(sizes.get("m_c", 1), sizes.get("m_a", 1)) == 1:
        return sizes
    path = FULL_SIZE / file_name(sizes)
    fits = [ncs.load(path)] if is_stand_in and path.exists() else []
    for seed in range(options["seed"], options["seed"] + searches):
        arguments: dict[str, Any] = options | sizes | {"seed": seed}
        fits.append(polished(y, ncs.fit(y, **arguments), options))
    if not fits:
        return sizes
    best = max(fits, key=lambda fit: fit.loglik) if searches else fits[0]
    if searches and is_stand_in and out_dir:
        Path(out_dir).mkdir(parents=True, exist_ok=True)
        best.save(Path(out_dir) / path.name)
    return {"init": best}
