"""The chain of a form's regimes, as named numbers. Any leading axes are models.

Each row of the transition is read in the order: stay, then move to each other regime. Each chance is a share of what
the earlier ones left, so all may lie anywhere between 0 and 1, and the last takes the rest. With gates, those are the
chances at the inputs' mean, and a gate is the change in the log-odds of a move, against staying, per unit of an input.
"""

import numpy as np

from ncs._data.records import LabelledRecord
from ncs_core._checks import Array, one_of, whole
from ncs_core._model import first_law, gated, starts_stationary, stationary


def gate_numbers(gates: list[str | int], record: LabelledRecord) -> list[int]:
    names = record.input_names
    if gates and not names:
        raise ValueError(f"gates names {gates[0]!r}, but u was not given")
    found = [
        names.index(one_of("gates", each, names)) if isinstance(each, str) else whole("gates", each, 0, len(names) - 1)
        for each in gates
    ]
    if len({names[k] for k in found}) < len(found) or any(names.count(str(each)) > 1 for each in gates):
        raise ValueError(f"gates must name each input once, and u's columns must differ; got {gates}")
    for k in found:
        if not np.ptp(record.u[:, k]):
            raise ValueError(f"the gate {names[k]} is constant, so it cannot move the odds; drop it")
    return found


class Switches:
    """Among `count` regimes. `gates` numbers the inputs of the `record` that move the odds."""

    def __init__(self, count: int, gates: list[int], record: LabelledRecord) -> None:
        self.gates, self._means = gates, record.u.mean(axis=0)
        self._rows, names = np.arange(count)[:, None], record.input_names
        self._order = np.array([[i, *range(i), *range(i + 1, count)] for i in range(count)])
        self.share_names = [[f"stay_{i}", *(f"move_{i}_{j}" for j in others[:-1])] for i, *others in self._order]
        self.gate_names = [[f"gate_{i}_{j}[{names[k]}]" for j in others for k in gates] for i, *others in self._order]

    def transition(self, shares: Array) -> Array:
        ones = np.ones((*shares.shape[:-1], 1))
        left = np.concatenate([ones, 1 - shares], axis=-1).cumprod(axis=-1)
        return (np.concatenate([shares, ones], axis=-1) * left)[..., self._rows, self._order.argsort()]

    def shares(self, transition: Array) -> Array:
        """The inverse of `transition`."""
        ordered = transition[self._rows, self._order]
        left = ordered[:, ::-1].cumsum(axis=1)[:, ::-1]
        return np.asarray(ordered / np.maximum(left, 1e-300))[:, :-1]

    def _gate(self, slopes: Array) -> Array:
        count, models = len(self._order), slopes.shape[:-2]
        gate = np.zeros((*models, count, count, len(self._means)))
        gate[..., self._rows[..., None], self._order[:, 1:, None], self.gates] = slopes.reshape(
            *models, count, count - 1, len(self.gates)
        )
        return gate

    def arguments(self, shares: Array, slopes: Array) -> dict[str, Array]:
        """Those of a `Subsystem`, whose transition is that at u = 0."""
        at_mean = self.transition(shares)
        pi = first_law(at_mean)
        if not self.gates:
            return {"transition": at_mean, "pi": pi}
        gate = self._gate(slopes)
        at_zero = gated(at_mean, gate, -self._means[None])[..., 0, :, :]
        pi = np.where(starts_stationary(pi, at_mean)[..., None], stationary(at_zero), pi)
        return {"transition": at_zero, "gate": gate, "pi": pi}

    def relabelled(self, shares: Array, slopes: Array, order: Array) -> tuple[Array, Array]:
        """Of the chain whose regime j is regime order[j] of this one."""
        transition, gate = (values[order][:, order] for values in (self.transition(shares), self._gate(slopes)))
        return self.shares(transition), gate[self._rows, self._order[:, 1:]][..., self.gates].reshape(slopes.shape)
