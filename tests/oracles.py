"""Slow, plain answers that share no code with the package's inference."""

from dataclasses import replace
from itertools import product

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

import ncs
from ncs._models.random_systems import random_model


def _root(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def _side_law(side, modes, u, backward):
    """The mean and covariance of a side's states in time order, were it uncoupled; and the other states' effect."""
    T, n = len(modes), side.n
    coupling = np.zeros((side.m, n, 0)) if side.coupling is None else side.coupling
    mean, loading = side.x0_mean, np.hstack([_root(side.x0_cov), np.zeros((n, T * n))])
    means, loadings = [None] * T, [None] * T
    effect, effects = np.zeros((n, T, coupling.shape[2])), [None] * T
    for t in range(T - 1, -1, -1) if backward else range(T):
        j = modes[t]
        mean, loading = (
            side.A[j] @ mean + side.B[j] @ u[t] + (0 if side.drift is None else side.drift[j]),
            side.A[j] @ loading,
        )
        loading[:, (t + 1) * n : (t + 2) * n] = _root(side.Sigma[j])
        effect = np.tensordot(side.A[j], effect, 1)
        effect[:, t] = coupling[j]
        means[t], loadings[t], effects[t] = mean, loading, effect.reshape(n, -1)
    loadings = np.vstack(loadings)
    return np.concatenate(means), loadings @ loadings.T, block_diag(*side.C[modes]), np.vstack(effects)


def dense(model, y, s_c, s_a, u=None):
    """Condition one joint Gaussian of all states and outputs."""
    T = len(y)
    u = np.zeros((T, 0)) if u is None else u
    given = {"c": (model.causal, s_c), "a": (model.anticausal, s_a)}
    laws = {k: _side_law(side, np.array(s), u, k == "a") for k, (side, s) in given.items() if side}
    means, covariances, outputs, effects = zip(*laws.values(), strict=True)
    mean, P, C = np.concatenate(means), block_diag(*covariances), np.hstack(outputs)
    mixing, split = np.eye(len(mean)), len(means[0])
    if effects[0].size:
        mixing[:split, split:] = effects[0]
    elif effects[-1].size:
        mixing[split:, :split] = effects[1]
    mean, P = mixing @ mean, mixing @ P @ mixing.T
    levels = sum(side.level[np.array(s)] for side, s in given.values() if side and side.level is not None)
    level, seen = (model.offset + u @ model.D.T + levels).ravel(), ~np.isnan(y.ravel())
    S = (C @ P @ C.T + np.kron(np.eye(T), model.Sigma_m))[np.ix_(seen, seen)]
    innovation = (y.ravel() - level - C @ mean)[seen]
    gain = np.linalg.solve(S, C[seen] @ P).T
    mean, P = mean + gain @ innovation, P - gain @ C[seen] @ P
    answer = {"loglik": multivariate_normal(cov=S).logpdf(innovation), "y_hat": (level + C @ mean).reshape(T, -1)}
    start = 0
    for k in laws:
        n = given[k][0].n
        blocks = [slice(start + t * n, start + (t + 1) * n) for t in range(T)]
        answer |= {f"x_{k}": np.array([mean[b] for b in blocks]), f"cov_{k}": np.array([P[b, b] for b in blocks])}
        start += T * n
    return answer


def enumerate_causal(side, Sigma_m, y, log_prior):
    """log p(y), mode probabilities and state means of a causal model, summed over every path."""
    paths = np.array(list(product(range(side.m), repeat=len(y))))
    answers = [dense(ncs.Model(side, None, Sigma_m), y, path, None) for path in paths]
    logs = np.array([a["loglik"] + log_prior(path) for a, path in zip(answers, paths, strict=True)])
    weights = np.exp(logs - logsumexp(logs))
    means = np.tensordot(weights, [a["x_c"] for a in answers], 1)
    return logsumexp(logs), np.tensordot(weights, np.eye(side.m)[paths], 1), means


def gated_matrix(side, u):
    odds = side.transition * np.exp(side.gate @ u)
    return odds / odds.sum(axis=1, keepdims=True)


def settled_law(transition):
    values, vectors = np.linalg.eig(transition.T)
    law = vectors[:, values.real.argmax()].real
    return law / law.sum()


def path_prior(side, path, u=None):
    """The probability of a path in the side's own direction of time, which is that of the inputs `u` too."""
    path = np.array(path)
    if side.gate is not None:
        steps = [gated_matrix(side, now) for now in u]
        first = settled_law(steps[0]) if np.allclose(side.pi, settled_law(side.transition)) else side.pi
        return first[path[0]] * np.prod([steps[t][path[t - 1], path[t]] for t in range(1, len(path))])
    return side.pi[path[0]] * np.prod(
        side.pi[path[1:]] if side.transition is None else side.transition[path[:-1], path[1:]]
    )


def every_path(model, y, u=None):
    """The paths [paths, 2, T] of both sides' modes, their posterior probabilities, log p(y), and each one's `dense`."""
    T, c, a = len(y), model.causal, model.anticausal
    of_c, of_a = (list(product(range(side.m if side else 1), repeat=T)) for side in (c, a))
    paths = np.array([(path, path) for path in of_c] if model.tied else list(product(of_c, of_a)))
    answers, logs = [dense(model, y, *path, u) for path in paths], []
    for (s_c, s_a), answer in zip(paths, answers, strict=True):
        prior = path_prior(c, s_c, u) if c else 1
        prior *= path_prior(a, s_a[::-1], u if u is None else u[::-1]) if a and not model.tied else 1
        logs.append(answer["loglik"] + np.log(prior + 1e-300))
    return paths, np.exp(logs - logsumexp(logs)), logsumexp(logs), answers


def plain_ep(model, y, sweeps):
    """EP on two-sided models, inverting each component over (x_c(t-1), x_a(t), x_c(t), x_a(t+1)) whole.

    Returns the weights of the pairs, the means of (x_c, x_a), and how many messages were clipped.
    """
    c, a, T = model.causal, model.anticausal, len(y)
    n, inv = c.n + a.n, np.linalg.inv
    past, now_a, now_c, future = np.split(np.eye(2 * n), np.cumsum([c.n, a.n, c.n]))
    alpha = [(block_diag(inv(c.x0_cov), np.zeros((a.n, a.n))), np.r_[inv(c.x0_cov) @ c.x0_mean, np.zeros(a.n)])] * (
        T + 1
    )
    beta = [(block_diag(np.zeros((c.n, c.n)), inv(a.x0_cov)), np.r_[np.zeros(c.n), inv(a.x0_cov) @ a.x0_mean])] * (
        T + 1
    )

    def components(t):
        for j, k in product(range(c.m), range(a.m)):
            G = np.vstack([now_c - c.A[j] @ past, now_a - a.A[k] @ future, c.C[j] @ now_c + a.C[k] @ now_a])
            noise, target = block_diag(c.Sigma[j], a.Sigma[k], model.Sigma_m), np.r_[np.zeros(n), y[t] - model.offset]
            P = G.T @ inv(noise) @ G + block_diag(alpha[t][0], beta[t + 1][0])
            h = G.T @ inv(noise) @ target + np.r_[alpha[t][1], beta[t + 1][1]]
            cost = target @ inv(noise) @ target - h @ inv(P) @ h + np.linalg.slogdet(P)[1] + np.linalg.slogdet(noise)[1]
            yield np.log(c.pi[j] * a.pi[k]) - cost / 2, inv(P) @ h, inv(P)

    weights, means, clipped = np.zeros((T, c.m * a.m)), np.zeros((T, n)), 0
    for t, forward in ([(t, True) for t in range(T)] + [(t, False) for t in reversed(range(T))]) * sweeps:
        logs, mu, V = map(np.array, zip(*components(t), strict=True))
        w = weights[t] = np.exp(logs - logsumexp(logs))
        mean = w @ mu
        means[t] = np.r_[now_c @ mean, now_a @ mean]
        part, opposite = (slice(n, None), beta[t + 1]) if forward else (slice(n), alpha[t])
        root = np.linalg.cholesky((np.tensordot(w, V, 1) + (w * (mu - mean).T) @ (mu - mean))[part, part])
        values, vectors = np.linalg.eigh(np.eye(n) - root.T @ opposite[0] @ root)
        clipped += values[0] < -1e-6
        precision = inv(root).T @ (vectors * np.maximum(values, 0)) @ vectors.T @ inv(root)
        (alpha if forward else beta)[t + forward] = precision, (precision + opposite[0]) @ mean[part] - opposite[1]
    return weights, means, clipped


def general_model(seed, n, m, n_y, n_u=0, tied=False):
    """A random model that uses every parameter."""
    rng = np.random.default_rng(seed)

    def spd(size):
        root = rng.standard_normal((size, size))
        return 0.3 * (root @ root.T + np.eye(size))

    base = random_model(rng, n, m, n_y, tied=tied)
    both = [
        side
        and replace(
            side,
            Sigma=[spd(side.n) for _ in range(side.m)],
            x0_mean=rng.standard_normal(side.n),
            x0_cov=spd(side.n),
            B=rng.standard_normal((side.m, side.n, n_u)),
        )
        for side in (base.causal, base.anticausal)
    ]
    return ncs.Model(*both, spd(n_y), tied, rng.standard_normal(n_y), rng.standard_normal((n_y, n_u)))


def with_regimes(model, seed=0, means=True):
    """The same model with random transitions, first modes that are not stationary, and levels and drifts."""
    rng, both = np.random.default_rng(seed), []
    for side in (model.causal, model.anticausal):
        if side:
            transition = 0.6 * np.eye(side.m) + 0.4 * rng.dirichlet(np.full(side.m, 3.0), side.m)
            side = replace(side, A=0.7 * side.A, transition=both[0].transition if model.tied and both else transition)
        if side and means:
            side = replace(
                side, level=rng.standard_normal((side.m, model.n_y)), drift=rng.standard_normal((side.m, side.n))
            )
        both.append(side)
    return replace(model, causal=both[0], anticausal=both[1])


def with_gates(model, seed=0, pi=False):
    """A model with regimes, whose inputs now move the odds. The first modes keep their law only if `pi`."""
    rng, both = np.random.default_rng(seed), []
    for side in (model.causal, model.anticausal):
        if side:
            gate = both[0].gate if model.tied and both else rng.standard_normal((side.m, side.m, model.n_u))
            side = replace(side, gate=gate, pi=side.pi if pi else None)
        both.append(side)
    return ncs.Model(*both, model.Sigma_m, model.tied, model.offset, model.D)


@st.composite
def cases(draw, lengths=(1, 30)):
    """A model, outputs with gaps, inputs, and the true modes."""
    seed, size, T = draw(st.integers(0, 10**6)), st.integers(1, 3), draw(st.integers(*lengths))
    n = draw(st.tuples(st.integers(0, 3), st.integers(0, 3)).filter(sum))
    m = draw(st.tuples(size, size))
    tied = all(n) and m[0] == m[1] and draw(st.booleans())
    model = general_model(seed, n, m, draw(size), draw(st.integers(0, 2)), tied)
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((T, model.n_u))
    sim = model.simulate(T, seed, u)
    y = np.where(rng.random(sim.y.shape) < draw(st.sampled_from([0, 0.2])), np.nan, sim.y)
    y[0, 0] = sim.y[0, 0]
    return model, y, {"u": u, "s_c": sim.s_c, "s_a": sim.s_a}
