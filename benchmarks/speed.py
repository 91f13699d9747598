"""Our fits and EM iterations beside their peers, on the same data. Prints the figures of docs/performance.md.

Usage: python benchmarks/speed.py [small] [gates] [two_sides] [under_prior] [plants] [resonances] [orders]
       [iteration] [predicting] [scaling] [startup] [workers] [reading]
ROBOT_ARM may name a CSV of DaISy's flexible robot arm, with the columns u and y, for `plants` to include.
CD_ARM may name one of its CD player's arm, with the columns u1, u2, y1 and y2, for `orders`.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from nfoursid.kalman import Kalman
from nfoursid.nfoursid import NFourSID
from scipy.linalg import block_diag
from scipy.signal import dlsim, lfilter
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
from statsmodels.tsa.statespace import kalman_smoother
from statsmodels.tsa.statespace.structural import UnobservedComponents
from threadpoolctl import threadpool_limits

import ncs
from ncs._data.records import record_for
from ncs._models.random_systems import random_model, with_persistence
from ncs._parallel import run_jobs
from ncs_core import em
from ncs_core._mstep import Constraints
from ncs_core._runs import Run
from real_series import real_series, ten_series

T = 10_000
# A process's peak memory in kB. getrusage would give its parent's, where that is higher.
PEAK = "import re\npeak = lambda: int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])\n"


def seconds(function):
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def in_turn(rivals, turns):
    """Each rival's median time and last result. They take turns, so that a busy spell slows them all."""
    times, results = {name: [] for name in rivals}, {}
    for _ in range(1 + turns):
        for name, function in rivals.items():
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                results[name] = function()
            times[name].append(time.perf_counter() - began)
    return {name: np.median(values[1:]) for name, values in times.items()}, results


def series():
    """Whole fits from a cold start, with each tool's defaults. Both likelihoods are exact, from the stationary law."""
    ratios = []
    for name, n in (("Nile", 1), ("sunspots", 2), ("apparel", 4)):
        y = real_series()[name]
        rivals = {"ours": lambda y=y, n=n: ncs.fit(y, n_c=n, progress=False), "ARMA": ARIMA(y, order=(n, 0, n)).fit}
        times, fits = in_turn(rivals, 15)
        ratios.append(times["ours"] / times["ARMA"])
        print(
            f"{name}, n = {n}: ours {1e3 * times['ours']:.0f} ms, {fits['ours'].loglik:.2f} "
            f"({fits['ours']._constraints.boundary} prior); statsmodels {1e3 * times['ARMA']:.0f} ms, "
            f"{fits['ARMA'].llf:.2f}; ratio {ratios[-1]:.2f}"
        )
    return ratios


def forms():
    """From a cold start, with each tool's defaults. The times include building the model."""
    gnp, funds, nile = (ncs.example_series(name).to_numpy() for name in ("gnp", "federal funds", "nile"))
    apparel, ready = ncs.example_prices().apparel.to_numpy(), ncs.forms
    cases = {
        "Hamilton": (gnp, ready.regimes(2, lags=4), lambda y: MarkovAutoregression(y, 2, 4, switching_ar=False)),
        "funds, mean": (funds, ready.regimes(2), lambda y: MarkovRegression(y, 2)),
        "funds, intercept and lag": (
            funds,
            ready.regimes(2, lags=1, switching=["intercept", "lags"]),
            lambda y: MarkovRegression(y[1:], 2, exog=y[:-1]),
        ),
        "Nile": (nile, ready.structural(), lambda y: UnobservedComponents(y, "llevel")),
        "apparel": (apparel, ready.structural(True, 12), lambda y: UnobservedComponents(y, "lltrend", seasonal=12)),
    }
    ratios = []
    for name, (y, form, peer) in cases.items():
        rivals = {
            "ours": lambda y=y, form=form: ncs.fit(y, form=form, progress=False),
            "theirs": lambda y=y, peer=peer: peer(y).fit(disp=False),
        }
        times, fits = in_turn(rivals, 15)
        ratios.append(times["ours"] / times["theirs"])
        print(
            f"{name}: ours {times['ours']:.3f} s, {fits['ours'].loglik:.3f}; statsmodels {times['theirs']:.3f} s, "
            f"{fits['theirs'].llf:.3f}; ratio {ratios[-1]:.2f}"
        )
    return ratios


def small():
    print(f"geometric mean of the ratios: {np.exp(np.log(series() + forms()).mean()):.3f}")


def gates():
    """Filardo's model from a cold start."""
    y, u = (ncs.example_series(name).to_numpy() for name in ("production", "leading indicator"))
    form, odds = ncs.forms.regimes(2, lags=4, gates=[0]), np.column_stack([np.ones(len(u)), u])[:-1]
    rivals = {
        "ours": lambda: ncs.fit(y[1:], u=u[:-1], form=form, progress=False),
        "theirs": lambda: MarkovAutoregression(y[1:], 2, 4, switching_ar=False, exog_tvtp=odds).fit(disp=False),
    }
    times, fits = in_turn(rivals, 5)
    print(
        f"Filardo: ours {times['ours']:.2f} s, {fits['ours'].loglik:.3f}; "
        f"statsmodels {times['theirs']:.2f} s, {fits['theirs'].llf:.3f}"
    )


def two_sides():
    """1 + 1 states and 2 × 2 modes from a cold start, after a fit that compiles the kernels. No peer can do it."""
    ncs.fit(real_series()["Nile"], 1, 1, 2, 2, starts=1, progress=False)
    for name in ("Nile", "inflation", "sunspots"):
        took = seconds(lambda name=name: ncs.fit(real_series()[name], 1, 1, 2, 2, progress=False))
        print(f"{name}: {took:.1f} s")


def under_prior():
    """The paper's model on the first 70% of the ten series of notebooks/predicting.ipynb."""
    heads = [y[: int(0.7 * len(y))] for y in ten_series().values()]
    for persistent in (False, True):
        fit = partial(ncs.fit, n_c=1, n_a=1, m_c=2, m_a=2, persistent=persistent, prior=True, progress=False)
        fit(heads[0], starts=1)  # compiles the kernels
        times = [seconds(partial(fit, y, seed=seed)) for y in heads for seed in range(3)]
        print(f"under the prior, {persistent=}: median {np.median(times):.1f} s, longest {max(times):.1f} s")


def orders():
    """How the time grows with the order, on two inputs and two outputs."""
    if "CD_ARM" not in os.environ:
        print("CD_ARM is not set")
        return
    table = pd.read_csv(os.environ["CD_ARM"])[:1024]
    for n in (1, 6, 8):  # the first loads the kernels
        took = seconds(lambda n=n: ncs.fit(table[["y1", "y2"]], n_c=n, u=table[["u1", "u2"]], progress=False))
        print(f"order {n}: {took:.1f} s")


def by_n4sid(u, y, order):
    inputs, outputs = pd.DataFrame(u).add_prefix("u"), pd.DataFrame(y).add_prefix("y")
    identifier = NFourSID(inputs.join(outputs), list(outputs), list(inputs), num_block_rows=20)
    identifier.subspace_identification()
    return identifier.system_identification(rank=order)


def resonant_plant(order):
    """Three inputs, and three outputs without and with noise. Order 16 is the plant of many_resonances.py."""
    rng = np.random.default_rng(0)
    poles = rng.uniform(0.96, 0.995, order // 2) * np.exp(1j * rng.uniform(0.2, 2.6, order // 2))
    A, u = block_diag(*([[p.real, -p.imag], [p.imag, p.real]] for p in poles)), rng.standard_normal((5000, 3))
    clean = dlsim((A, rng.standard_normal((order, 3)), rng.standard_normal((3, order)), np.zeros((3, 3)), 1), u)[1]
    return u, clean, clean + 0.05 * clean.std(axis=0) * rng.standard_normal(clean.shape)


def resonances():
    """Fitted to 3,000 samples at the true order. Each simulates the noise-free output of the next 2,000."""
    for order in (2, 4, 8, 16, 24):
        u, clean, y = resonant_plant(order)
        rivals = {
            "ours": partial(ncs.fit, y[:3000], n_c=order, u=u[:3000], progress=False),
            "nfoursid": partial(by_n4sid, u[:3000], y[:3000], order),
        }
        times, models = in_turn(rivals, 1 if order > 16 else 3)
        system = models["nfoursid"][0]
        both = models["ours"].predict(None, u=u).mean, dlsim((system.a, system.b, system.c, system.d, 1), u)[1]
        ours, theirs = (ncs.percent_fit(clean[3000:], simulated[3000:]).round(2) for simulated in both)
        print(
            f"order {order}: ours {times['ours']:.1f} s, {ours}%; nfoursid {times['nfoursid']:.2f} s, {theirs}%; "
            f"ratio {times['ours'] / times['nfoursid']:.1f}"
        )


def plants():
    """Order 6, fitted to the first half. Each simulates the second half, from rest and from its filtered state."""
    rng = np.random.default_rng(0)
    poles = np.array([0.97, 0.95, 0.9]) * np.exp(1j * np.array([0.3, 0.9, 1.7]))
    u, denominator = rng.standard_normal(1024), np.poly([*poles, *poles.conj()]).real
    y = lfilter([0, 1, 0.5], denominator, u + 0.05 * rng.standard_normal(1024))
    records = {"three simulated resonances": (u, y + 0.05 * y.std() * rng.standard_normal(1024))}
    if "ROBOT_ARM" in os.environ:
        records["robot arm"] = pd.read_csv(os.environ["ROBOT_ARM"])[["u", "y"]].to_numpy().T
    for name, (u, y) in records.items():
        rivals = {
            "ours": lambda u=u, y=y: ncs.fit(y[:512], n_c=6, u=u[:512], progress=False).model,
            "nfoursid": lambda u=u, y=y: by_n4sid(u[:512], y[:512], 6),
        }
        times, models = in_turn(rivals, 3)
        system, noise = models["nfoursid"]
        at_rest = dlsim((system.a, system.b, system.c, system.d, 1), u)[1]
        kalman = Kalman(system, noise)
        filtered = [kalman.step(y[t].reshape(1, 1) if t < 512 else None, u[t].reshape(1, 1))[0] for t in range(len(u))]
        seen = np.r_[y[:512], np.full(len(y) - 512, np.nan)]
        outputs = {
            "ours": [ncs.predict(models["ours"], seen, steps, u=u).mean for steps in (None, 1)],
            "nfoursid": [at_rest, np.ravel(filtered)],
        }
        for rival, both in outputs.items():
            rest, state = (ncs.percent_fit(y[512:], simulated[512:]) for simulated in both)
            print(f"{name}, {rival}: {times[rival]:.2f} s; fit {rest:.1f}% from rest, {state:.1f}% from the state")


def peers(model, y):
    """Smoothers of a plain model with as many states and outputs: means, covariances and lag-one covariances."""
    n, n_y = model.causal.n + model.anticausal.n, model.n_y
    A, C, Q, R = (
        0.8 * np.eye(n),
        np.hstack([model.causal.C[0], model.anticausal.C[0]]),
        np.eye(n),
        np.array(model.Sigma_m),
    )
    smoother = kalman_smoother.KalmanSmoother(n_y, n)
    smoother.bind(y.copy())
    smoother["design"], smoother["obs_cov"], smoother["transition"] = C, R, A
    smoother["selection"] = smoother["state_cov"] = Q
    smoother.initialize_known(np.zeros(n), Q)
    smoother.smoother_output = (
        kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV | kalman_smoother.SMOOTHER_STATE_AUTOCOV
    )
    found = {"statsmodels": smoother.smooth}
    if find_spec("dynamax"):
        import jax
        from dynamax.linear_gaussian_ssm import LinearGaussianSSM, lgssm_smoother

        jax.config.update("jax_enable_x64", True)
        parameters, _ = LinearGaussianSSM(n, n_y).initialize(
            dynamics_weights=A, dynamics_covariance=Q, emission_weights=C, emission_covariance=R
        )
        compiled = jax.jit(lgssm_smoother)
        found["dynamax"] = lambda: jax.block_until_ready(compiled(parameters, y))
    if find_spec("pykalman"):
        from pykalman import KalmanFilter

        found["pykalman"] = lambda: KalmanFilter(A, C, Q, R).smooth(y)
    return found


def iteration():
    """The rivals take turns, so that a busy spell of the machine slows them all."""
    separated = ncs.example_system("separated")
    first = [
        replace(s, A=s.A[:1], C=s.C[:1], Sigma=s.Sigma[:1], pi=None, B=None)
        for s in (separated.causal, separated.anticausal)
    ]
    models = {
        "separated: 2 + 2 states, 2 × 2 modes": separated,
        "separated, with persistent modes": with_persistence(separated, 0.9),
        "2 + 2 states, one mode a side": ncs.Model(*first, separated.Sigma_m),
        "4 + 4 states, 3 × 3 modes": random_model(np.random.default_rng(0), (4, 4), (3, 3), 4),
    }
    for name, model in models.items():
        y = model.simulate(T).y
        rivals = peers(model, y)
        times = {rival: [] for rival in ["ours", *rivals]}
        for turn in range(9):
            stamps = []
            em._iterate(
                Run(model),
                record_for(model, y),
                Constraints(),
                7,
                0,
                tick=lambda _, s=stamps: s.append(time.perf_counter()),
            )
            times["ours"] += list(np.diff(stamps))
            for rival, function in rivals.items():
                times[rival] += [seconds(function) for _ in range(3 if rival != "pykalman" else turn == 0)]
        medians = {rival: 1e3 * np.median(values) for rival, values in times.items()}
        listed = ", ".join(f"{rival} {value:.1f} ms" for rival, value in medians.items())
        print(f"{name}: {listed}; ours / statsmodels = {medians['ours'] / medians['statsmodels']:.2f}")


def predicting():
    """All one-step laws with their intervals, and one forecast of 12 steps."""
    student = partial(ncs.forms.autoregression(1, 1).build, lag1=0.3, mean=0, scale=1, df=3)
    regimes = ncs.Subsystem([[[0.9]], [[0.3]]], [[[1]]] * 2, [[[1]], [[4]]], transition=[[0.95, 0.05], [0.1, 0.9]])
    cases = {
        "a lag and a lead of 0.8, t shocks": (student(lead1=0.8), (500, 10_000, 100_000)),
        "a lag and a lead of 0.99, t shocks": (student(lead1=0.99), (500,)),
        "the paper's model, 1 + 1 states": (random_model(np.random.default_rng(0), (1, 1), (2, 2), 1), (500,)),
        "two causal regimes": (ncs.Model(regimes, None, 0.5), (500, 100_000)),
    }
    for name, (model, lengths) in cases.items():
        for length in lengths:
            y = model.simulate(length).y
            calls = {"predict": partial(ncs.predict, model, y), "forecast": partial(ncs.forecast, model, y)}
            times = in_turn(calls, 3)[0] if length == 500 else {key: seconds(call) for key, call in calls.items()}
            tracemalloc.start()
            ncs.predict(model, y)
            peak = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            print(f"{name}, T = {length}: {times['predict']:.2g} s, {peak:.0f} MB; forecast {times['forecast']:.2g} s")


def python(code, **environment):
    """Run `code` in a new process. Returns what it prints, and its wall time."""
    began = time.perf_counter()
    command = [sys.executable, "-c", f"import ncs\nmodel = ncs.example_system('separated')\n{code}"]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True)
    return done.stdout.strip(), time.perf_counter() - began


def scaling():
    for keep, length in product((None, 0.9), (10**5, 10**6)):
        code = (
            f"{PEAK}import time\nfrom ncs._models.random_systems import with_persistence\n"
            f"model = with_persistence(model, {keep}) if {keep} else model\n"
            f"y = model.simulate({length}).y\nncs.smooth(model, y[:100])\n"
            "t = time.perf_counter()\nncs.smooth(model, y)\n"
            "print(time.perf_counter() - t, peak() / 1e6)"
        )
        took, peak = np.median(
            [list(map(float, python(code, OPENBLAS_NUM_THREADS="1")[0].split())) for _ in range(3)], axis=0
        )
        modes = "persistent" if keep else "independent"
        print(f"smooth, {modes} modes, T = {length}: {took:.1f} s, peak memory of the process {peak:.2f} GB")


def startup():
    code = "ncs.fit(model.simulate(500).y, init=model, max_iter=3).loglik"
    with tempfile.TemporaryDirectory() as cache:
        times = [python(code, NUMBA_CACHE_DIR=cache)[1] for _ in range(6)]
    print(f"a first small fit: {times[0]:.1f} s on a new install, then {np.median(times[1:]):.1f} s in a new process")
    with tempfile.TemporaryDirectory() as cache:
        code = "ncs.fit(ncs.example_series('nile'), 1, 1, 2, 2, starts=1).posterior"
        first, again = (python(code, NUMBA_CACHE_DIR=cache)[1] for _ in range(2))
    print(f"a first search with two switching sides: {first - again:.1f} s of compiling")


def one_run(seed):
    """As in Figure 3."""
    truth = ncs.example_system("separated")
    y = truth.simulate(T, seed).y
    with warnings.catch_warnings(action="ignore", category=ncs.FitWarning):
        return [ncs.fit(y, init=truth, method=method, max_iter=10).posterior.loglik for method in ("paper", "ep")]


def workers():
    """The pool is started beforehand, as it is by the time a study is under way."""
    jobs = [(seed,) for seed in range(16)]
    for count in (1, 2):
        list(run_jobs(one_run, jobs[:4], count))
    one, two = np.median(
        [[seconds(lambda n=n: list(run_jobs(one_run, jobs, n))) for n in (1, 2)] for _ in range(3)], axis=0
    )
    print(f"16 Monte Carlo runs: {one:.1f} s on one worker, {two:.1f} s on two; {one / two:.2f} times as fast")


def reading():
    """Each in a new process, after its imports. Memory is what the call adds to the process's peak."""
    with tempfile.TemporaryDirectory() as folder:
        plain, rows = Path(folder, "plain.csv"), 10**6
        u, y = np.random.default_rng(0).standard_normal((2, rows))
        pd.DataFrame({"t": np.arange(rows) / 100, "u": u, "y": y}).to_csv(plain, index=False)
        lines = plain.read_text().splitlines()
        calls = {"pandas": ("pd.read_csv", plain), "plain": ("ncs.read_series", plain)}
        odd = {"one odd cell near the end": [rows - 5000], "one in the middle": [rows // 2]}
        odd["one in every hundredth line"] = range(1000, rows, 100)
        for name, marked in odd.items():  # with a footnote's mark
            calls[name] = "ncs.read_series", Path(folder, f"{name}.csv")
            calls[name][1].write_text("".join(f"{line}{'*' * (i in marked)}\n" for i, line in enumerate(lines)))
        measured = {name: [] for name in calls}
        for name, (call, path) in [*calls.items()] * 5:
            code = (
                f"{PEAK}import time, pandas as pd\nncs.read_series\n"
                f"before, began = peak(), time.perf_counter()\n{call}({str(path)!r})\n"
                "print(time.perf_counter() - began, (peak() - before) / 1e3)"
            )
            measured[name].append(list(map(float, python(code)[0].split())))
    for name, values in measured.items():
        seconds, megabytes = np.median(values, axis=0)
        ratio = seconds / np.median(measured["pandas"], axis=0)[0]
        print(f"a CSV of 10⁶ rows, {name}: {seconds:.3g} s, {ratio:.2f} of pandas' time; {megabytes:.0f} MB")


if __name__ == "__main__":
    parts = [
        "small",
        "gates",
        "two_sides",
        "under_prior",
        "plants",
        "resonances",
        "orders",
        "iteration",
        "predicting",
        "scaling",
        "startup",
        "workers",
        "reading",
    ]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ncs.FitWarning):
        for part in sys.argv[1:] or parts:
            globals()[part]()
