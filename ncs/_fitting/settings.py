"""The arguments of `fit` that say how hard to try, whatever is fitted."""

from dataclasses import dataclass

from ncs_core._checks import check_tol, one_of, whole

from .._parallel import check_jobs
from .tuning import STARTS

_MOST_STARTS = 100_000


@dataclass(frozen=True)
class Settings:
    method: str = "ep"
    max_iter: int = 3000
    tol: float = 1e-6
    accelerate: bool = True
    starts: int | None = None
    seed: int = 0
    n_jobs: int = 1
    progress: bool | None = None
    check: bool = True

    def __post_init__(self) -> None:
        one_of("method", self.method, ("ep", "paper"))
        whole("max_iter", self.max_iter, 1)
        whole("starts", STARTS if self.starts is None else self.starts, 1, _MOST_STARTS)
        whole("seed", self.seed, 0)
        check_jobs(self.n_jobs)
        check_tol(self.tol)
