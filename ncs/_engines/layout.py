"""Any model as the steps of one filter that runs along time, in covariance form.

The filter follows the *near* side, and carries (x_near(t-1), x_far(t)). A step predicts x_near(t), draws x_far(t+1)
afresh from an *artificial* prior N(0, Q), and makes three observations, where d = (1, u):

    0    = x_far(t) - A x_far(t+1) - coupling x_near(t) - B d + N(0, Σ)     the far side's own equation
    y(t) = C x(t) + D d + N(0, Σ_m)
    0    = x_far(t) + N(0, -Q)                                             which divides that prior out again

So w = (x_near(t), x_far(t), d, x_far(t+1)) is F (state, d) + N(0, W), and the observations with the next state are
H w + N(0, R). Every parameter has its place in one of those four, and the kernels get M = H F and N = H W Hᵀ + R.

The *boundary* is one more pair of modes, whose A is zero and whose noise is the prior of the boundary state. That step
closes the far side of one trajectory, and opens the near side of the next.
"""

import numpy as np

from ncs_core._checks import Array
from ncs_core._model import (
    CHANCES,
    LAWS,
    OUTPUT,
    Model,
    Stack,
    covariance_root,
    diagonals,
    mode_chains,
    mode_pairs,
    state_sizes,
)

from .._models.gates import LEAST_CHANCE
from .._models.stacks import Packing, blocks, entries_of, packed
from .kernels.step import Steps

ARTIFICIAL_PRIOR = ("artificial prior", OUTPUT)  # Q, as an entry of a stack


def near_side(model: Model) -> int:
    """The one with more states, since a far state costs two observations."""
    n_c, n_a = state_sizes(model)
    return int(n_a > n_c)


class Layout:
    """For models shaped like `model`. If `whole`, the state is (x_near(t), x_far(t+1), x_far(t)), as a smoother needs.

    Here a stack holds its covariances as they are, and not as roots.
    """

    def __init__(self, model: Model, whole: bool = False) -> None:
        near, n_d = near_side(model), 1 + model.n_u
        n_near, n_far = max(state_sizes(model)), min(state_sizes(model))
        self.K, self.p, self.n = len(mode_pairs(model)), 2 * n_far + model.n_y, n_near + n_far * (2 if whole else 1)
        K, size, width = self.K, self.p + self.n, n_near + 2 * n_far + n_d
        shapes = {key: values.shape[1:] for key, values in entries_of(model).items()} | {
            ARTIFICIAL_PRIOR: (n_far, n_far)
        }
        self._keys, self._entries = list(shapes), Packing(list(shapes.values()))
        of_pair = [(width, self.n + n_d), (width, width), (size, width), (size, size), (K + 1,)]
        self._matrices = Packing([(K + 1, *shape) for shape in of_pair])

        x_near, x_far, one, u, x_next = blocks(n_near, n_far, 1, model.n_u, n_far)  # in w
        equation, self.output, division, *kept = blocks(n_far, model.n_y, n_far, n_near, n_far, self.n - n_near - n_far)
        last_near, last_far = blocks(n_near, n_far)  # in the state

        self._constant = np.zeros(self._matrices.size)
        F, _, H, _, _ = self._matrices.split(self._constant)
        F[:, x_far, last_far] = H[:, equation, x_far] = H[:, division, x_far] = np.eye(n_far)
        F[:, one.start : u.stop, self.n :] = np.eye(n_d)
        for rows, columns in zip(kept, (x_near, x_next, x_far), strict=True):
            H[:, rows, columns] = np.eye(rows.stop - rows.start, columns.stop - columns.start)

        # Now the matrices hold their own positions in the packing, which says where each entry goes.
        F, W, H, R, links = self._matrices.split(np.arange(self._matrices.size))
        of_near = {"A": F[:, x_near, last_near], "coupling": F[:, x_near, last_far], "drift": F[:, x_near, self.n]}
        of_near |= {"B": F[:, x_near, self.n + 1 :], "Sigma": W[:, x_near, x_near], "C": H[:, self.output, x_near]}
        of_far = {"A": H[:, equation, x_next], "coupling": H[:, equation, x_near], "drift": H[:, equation, one.start]}
        of_far |= {"B": H[:, equation, u], "Sigma": R[:, equation, equation], "C": H[:, self.output, x_far]}
        of_output = {"Sigma": R[:, self.output, self.output], "offset": H[:, self.output, one.start]}
        of_output |= {"D": H[:, self.output, u], ARTIFICIAL_PRIOR[0]: W[:, x_next, x_next]}
        self._place(model, {near: of_near, 1 - near: of_far, OUTPUT: of_output}, R[:, division, division], links)

    def _place(self, model: Model, homes: dict[int, dict[str, Array]], division: Array, links: Array) -> None:
        """The linear map from the entries of a stack to the matrices. Chances enter by their logs, unless gated."""
        from scipy.sparse import csr_array

        K, near, pairs = self.K, near_side(model), mode_pairs(model)
        entries = dict(zip(self._keys, self._entries.split(np.arange(self._entries.size)), strict=True))
        places = [(division, entries[ARTIFICIAL_PRIOR], -1)]
        for (name, owner), entry in entries.items():
            sign = -1 if owner == 1 - near and name in ("A", "coupling", "drift", "B", "x0_mean") else 1
            if owner == OUTPUT:
                places.append((homes[OUTPUT][name], entry, 1))
            elif name == "level":
                places.append((homes[OUTPUT]["offset"][:K], entry[pairs[:, owner]], 1))
            elif name in ("x0_mean", "x0_cov"):
                places.append((homes[owner]["drift" if name == "x0_mean" else "Sigma"][K], entry, sign))
            elif name not in CHANCES:
                places.append((homes[owner][name][:K], entry[pairs[:, owner]], sign))
        for direction, side in mode_chains(model).items():
            modes, own_way = pairs[:, direction], links if direction == near else links.T
            if side.transition is None:
                places.append((links[:, :K], entries["pi", direction][modes], 1))
            elif side.gate is None:
                places.append((own_way[K, :K], entries["pi", direction][modes], 1))
                places.append((own_way[:K, :K], entries["transition", direction][modes][:, modes], 1))
        rows, columns, signs = np.hstack([np.reshape(np.broadcast_arrays(*place), (3, -1)) for place in places])
        self._placing = csr_array((signs, (rows, columns)), (self._matrices.size, self._entries.size), dtype=float)
        self._gathering = self._placing.T

    def matrices(self, stack: Stack) -> list[Array]:
        """F, W, H, R and the links, with the models along the first axis."""
        parts = [np.log(np.maximum(stack[k], LEAST_CHANCE)) if k[0] in LAWS else stack[k] for k in self._keys]
        return self._matrices.split((self._placing @ packed(parts).T).T + self._constant)

    def steps(self, matrices: list[Array], Q: Array, margin: float) -> Steps:
        """A division must leave the `margin` of the artificial prior's own variance."""
        F, W, H, R, links = matrices
        limits = np.zeros((len(Q), self.p))
        limits[:, self.output.stop :] = -margin * np.square(diagonals(covariance_root(Q))) if Q.size else 0
        return Steps(H @ F, H @ W @ H.mT + R, links[:, None], limits)

    def score(self, stack: Stack, matrices: list[Array], adjoints: Steps) -> Stack:
        """From the kernel's `adjoints` of the `steps`, back to the entries of the `stack`."""
        F, W, H = matrices[:3]
        of_M, of_N = 2 * adjoints.M, adjoints.N + np.tril(adjoints.N, -1).mT
        pulled = of_N @ H
        flat = packed([H.mT @ of_M, H.mT @ pulled, of_M @ F.mT + 2 * pulled @ W, of_N, adjoints.links.sum(axis=1)])
        score = dict(zip(self._keys, self._entries.split((self._gathering @ flat.T).T), strict=True))
        return score | {key: score[key] / np.maximum(stack[key], LEAST_CHANCE) for key in score if key[0] in LAWS}
