"""A progress bar for terminals and notebooks."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import isnan

from ncs_core._runs import Tick, silent


@contextmanager
def progress_bar(wanted: bool | None, unit: str, total: int | None = None, doing: str = "fitting") -> Iterator[Tick]:
    """Yields a function to call with each step's log-likelihood. `None` shows the bar where someone may be watching."""
    if wanted is None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        wanted = hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
    if not wanted:
        yield silent
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets it says so and draws text
        from tqdm.auto import tqdm

    with tqdm(total=total, desc=doing, unit=f" {unit}", leave=False) as bar:

        def tick(loglik: float) -> None:
            bar.set_postfix_str("" if isnan(loglik) else f"log-likelihood {loglik:.1f}", refresh=False)
            bar.update()

        yield tick
