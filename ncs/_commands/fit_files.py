"""Which files `ncs fit` writes, and which of those in a folder an earlier run wrote."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .._results.storage import FORMAT
from .._results.summary import wrapped

_OF_EVERY_RELEASE = ("fit.json", "summary.txt", "modes.csv", "states.csv")
ALWAYS = (*_OF_EVERY_RELEASE, "report.html", "smoothed.csv", "components.csv")
_PLOTS = "fit holdout components residuals modes gates states impulse frequency convergence forecast"
POSSIBLE = (*ALWAYS, "fitted.csv", "holdout.csv", "forecast.csv", *(f"{name}.png" for name in _PLOTS.split()))
_HEADING = "\nTHE FILES OF THIS RUN\n"


def listing(names: Iterable[str]) -> str:
    """The end of summary.txt."""
    return f"{_HEADING}{wrapped(' '.join(sorted(names)))}\n"


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8", errors="replace")
    return ""


def earlier_files(folder: Path) -> set[str]:
    """Those that summary.txt lists. Up to 0.5.0 it listed none, and such a folder is known by its saved fit."""
    _, heading, names = _text(folder / "summary.txt").rpartition(_HEADING)
    if heading:
        return set(names.split()) & set(POSSIBLE)
    if f'"format": "{FORMAT}"' not in _text(folder / "fit.json"):
        return set()
    return set(POSSIBLE) if all((folder / name).exists() for name in _OF_EVERY_RELEASE) else {"fit.json"}
