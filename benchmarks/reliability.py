"""How often the search, the intervals and `select` are right. Prints the figures of docs/reliability.md.

Usage: python benchmarks/reliability.py [real] [rounding] [separated] [random] [coverage] [direction] [warnings]
       [persistent] [hidden] [staying] [forms] [leads] [nickel] [vector] [pick_and_place] [predictions]
       [prior] [unseen] [prices] [draws]
CORES sets the number of workers, 2 by default.
It fails if `real` falls short of the best likelihoods known, which tests/reference/best_known.json lists.
NICKEL may name a CSV with the cycle of the nickel price in its column `cycle`, for `nickel`.
BEE may name one of a dancing bee, with the columns x, y, turn and dance, for `vector` to include.
PICK_AND_PLACE may name that machine's record at 400 Hz, with the columns u and y.
"""

import json
import os
import sys
import time
import warnings
from dataclasses import replace
from functools import cache, partial
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from joblib import Parallel, delayed
from scipy.optimize import minimize
from scipy.signal import lfilter
from scipy.special import logsumexp
from scipy.stats import cauchy
from scipy.stats import t as student

import ncs
from ncs._data.records import record_for
from ncs._engines.predictor.laws import Predictor
from ncs._models.random_systems import random_benchmark, random_model, with_lasting_modes, with_persistence
from ncs._results.quantities import Quantities
from real_series import other_series, real_series

CORES = int(os.environ.get("CORES", 2))
ROOT = Path(__file__).parents[1]
BEST_KNOWN = json.loads((ROOT / "tests/reference/best_known.json").read_text(encoding="utf-8"))
ALLOWED_SHORTFALL = 3.0  # nats, of the best of four seeds
FAULTS = []


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncs.FitWarning)
        return function(*arguments)


def each(function, count):
    return pd.DataFrame(Parallel(CORES)(delayed(quietly)(function, seed) for seed in range(count)))


REAL_MODELS = {
    "n_c=2": {"n_c": 2},
    "n_c=4": {"n_c": 4},
    "n_c=1, m_c=2": {"n_c": 1, "m_c": 2},
    "n_a=1, m_a=2": {"n_a": 1, "m_a": 2},
    "n_c=2, m_c=2": {"n_c": 2, "m_c": 2},
    "two sides": {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2},
}


def real_fit(name, y, model, seed):
    began = time.process_time()
    fit = ncs.fit(y, **REAL_MODELS[model], seed=seed, progress=False)
    took = time.process_time() - began
    ncs.forecast(fit.model, y)  # must not raise
    return {
        "series": name,
        "model": model,
        "seed": seed,
        "loglik": fit.loglik,
        "seconds": took,
        "stop": fit.stop_reason,
    }


def real():
    """The range of the log-likelihood over four seeds of the search."""
    jobs = [(*named, model, seed) for model in REAL_MODELS for named in real_series().items() for seed in range(4)]
    table = pd.DataFrame(Parallel(CORES)(delayed(quietly)(real_fit, *job) for job in jobs))
    for summary in (np.ptp, "max"):
        print(table.pivot_table("loglik", "series", "model", summary, sort=False).round(2).to_string())
    print(table.groupby("model", sort=False).seconds.median().round(2).to_string())
    print(pd.crosstab(table.model, table.stop).to_string())
    known = pd.DataFrame({model: entry["logliks"] for model, entry in BEST_KNOWN.items()})
    found = table.pivot_table("loglik", "series", "model", "max", sort=False)
    print("short of the best known\n", (short := (known - found).round(1)).to_string())
    FAULTS.extend(short.stack()[lambda nats: nats > ALLOWED_SHORTFALL].index)
    by_seed = table.pivot_table("loglik", ["series", "seed"], "model")
    margin = by_seed["two sides"] - by_seed[["n_c=1, m_c=2", "n_a=1, m_a=2"]].max(axis=1)
    print("the least lead of two sides over one\n", margin.groupby("series").min().round(1).to_string())


def after_rounding(seed):
    rng, row = np.random.default_rng(seed), {}
    for name, y in real_series().items():
        nudged = y * (1 + 1e-13 * rng.standard_normal(len(y)))
        row |= {f"{name}, n_c={n}": ncs.fit(nudged, n_c=n, seed=seed, progress=False).loglik for n in (2, 4)}
    return row


def rounding():
    """Seeds share the starts from least squares, so the data's last digits are changed too."""
    table = each(after_rounding, 20)
    short = table.max() - table
    print(pd.DataFrame({"within 0.3, of 20": (short < 0.3).sum(), "most short": short.max()}).round(2).to_string())


def cold_start(truth, seed, T=4000, points=1, prior=False):
    """A success is within `points` of both match rates that the true parameters reach."""
    sim, causal, anticausal = truth.simulate(T, seed), truth.causal, truth.anticausal
    sizes = {"n_c": causal.n, "n_a": anticausal.n, "m_c": causal.m, "m_a": anticausal.m}
    began = time.process_time()
    fit = ncs.fit(sim.y, **sizes, persistent=causal.transition is not None, prior=prior, progress=False)
    row = sizes | {"n_y": truth.n_y, "seconds": time.process_time() - began}
    ours, best = ncs.align(fit.model, truth).apply(fit.posterior), ncs.smooth(truth, sim.y)
    for name in ("s_c", "s_a"):
        rates = [100 * ncs.match_rate(getattr(sim, name), getattr(post, name)) for post in (ours, best)]
        row |= {f"{name} true": rates[1], f"{name} short": rates[1] - rates[0]}
    return row | {
        "success": max(row["s_c short"], row["s_a short"]) <= points,
        "nats over truth": fit.loglik - ncs.loglik(truth, sim.y, particles=16).value,
        "stop": fit.stop_reason,
        "at best": fit.starts_at_best,
        "warnings": len(fit.warnings),
    }


def report_searches(table):
    print(f"{table.success.sum()} of {len(table)} succeeded; median {table.seconds.median():.1f} s")
    print(table.round(1).to_string())


@cache
def cold_starts(systems, prior=False):
    """20 records of `separated`, or one of each of 40 random systems."""
    if systems == "separated":
        return each(lambda seed: cold_start(ncs.example_system("separated"), seed, prior=prior), 20)
    return each(lambda seed: cold_start(random_benchmark(seed), seed, prior=prior), 40)


def separated():
    report_searches(cold_starts("separated"))


def random():
    report_searches(cold_starts("random"))


def prior():
    for systems in ("separated", "random"):
        table = cold_starts(systems, prior=True)
        report_searches(table)
        print(f"{systems}, lost to the prior: {(cold_starts(systems).success & ~table.success).sum()}")


PAPERS = {"n_c": 1, "n_a": 1, "m_c": 2, "m_a": 2}
ON_UNSEEN = {
    "linear": {"n_c": 2},
    "the paper's": PAPERS,
    "prior": PAPERS | {"prior": True},
    "persistent": PAPERS | {"persistent": True},
    "persistent, prior": PAPERS | {"persistent": True, "prior": True},
    "t": [ncs.forms.autoregression(2 - leads, leads) for leads in range(3)],
    "volatility": [ncs.forms.autoregression(2 - leads, leads, "volatility") for leads in range(3)],
}


def held_out_scores(y):
    split = int(0.7 * len(y))
    rival = arch_model(10 * y / y[:split].std(), mean="AR", lags=2, dist="t", rescale=False)
    estimate = rival.fit(last_obs=split, disp="off").params
    garch = rival.fix(estimate).loglikelihood - rival.fix(estimate, last_obs=split).loglikelihood
    found = ncs.backtest(y, ON_UNSEEN, split).scores.sum().to_dict()
    return found | {"GARCH": garch + (len(y) - split) * np.log(10 / y[:split].std())}


def unseen():
    """Held-out log scores on series that had no part in setting the prior or the wandering variance."""
    series = other_series()
    table = pd.DataFrame(Parallel(CORES)(delayed(quietly)(held_out_scores, y) for y in series.values()), series)
    print(pd.concat([table, table.sum().to_frame("all").T]).round(1).to_string())


def cold_on_prices(sizes, seed):
    y, began = ncs.example_prices().apparel[:"2013"], time.process_time()
    found = ncs.backtest(y, [sizes], len(y) - 60, seed=seed, prior=True)
    took, ((fit,),) = time.process_time() - began, found.fits.values()
    row = {"model": found.table.index[0], "loglik": fit.loglik, "held out": found.table.log_score.item()}
    return row | {"seconds": took, "stop": fit.stop_reason}


def prices():
    """Example 2's two switching models on its stand-in, cold under the prior, beside their stored optima."""
    jobs = [(sizes, seed) for sizes in (PAPERS, PAPERS | {"tied": True}) for seed in range(4)]
    print(pd.DataFrame(Parallel(CORES)(delayed(quietly)(cold_on_prices, *job) for job in jobs)).round(1).to_string())
    y = ncs.example_prices().apparel[:"2013"].to_numpy()
    stored = {path.name: ncs.load(path) for path in sorted(ROOT.glob("figures/best_m_a2_m_c2*.json"))}
    print(ncs.backtest(y, stored, len(y) - 60).table.log_score.round(1).to_string())


def persistent():
    report_searches(
        each(lambda seed: cold_start(with_lasting_modes(random_benchmark(seed)), seed, T=3000, points=2), 20)
    )


def hidden_start(seed):
    truth = with_lasting_modes(random_model(np.random.default_rng(seed), (2, 1), (2, 2), 2))
    y, began = truth.simulate(3000, seed).y, time.process_time()
    fit = ncs.fit(y, 2, 1, 2, 2, persistent=True, progress=False)
    took = time.process_time() - began
    lead = fit.loglik - ncs.loglik(truth, y).value
    return {"seconds": took, "nats over truth": lead, "success": lead > 0, "stop": fit.stop_reason}


def hidden():
    """Persistent modes, and three states behind two outputs."""
    report_searches(each(hidden_start, 20))


def stays_covered(seed):
    """The fit starts from the truth."""
    truth = with_persistence(ncs.example_system("separated"), 0.9)
    fit = ncs.fit(truth.simulate(2000, seed).y, init=truth, progress=False, check=False)
    table = fit.intervals().filter(regex=r"transition_.\[(\d),\1", axis=0)
    return pd.Series(Quantities(fit.model, "none")(truth))[table.index].between(table.lower, table.upper).to_dict()


def staying():
    table = each(stays_covered, 100)
    print((100 * table.mean()).to_string(), f"\nin all: {100 * table.stack().mean():.1f}")


def covered(seed):
    """The fit starts from the truth: this measures the intervals, not the search."""
    truth = ncs.example_system("separated")
    y = truth.simulate(2012, seed).y
    fit = ncs.fit(y[:2000], init=truth, progress=False)
    table = fit.intervals().filter(regex="eig_|pi_.\\[0", axis=0)
    true = pd.Series(Quantities(fit.model, "none")(truth))[table.index]
    ahead = ncs.forecast(fit.model, y[:2000], 12, 0.9)
    inside = (ahead.lower < y[2000:]) & (y[2000:] < ahead.upper)
    hits = true.between(table.lower, table.upper).to_dict()
    return hits | {"forecast, 1 step": inside[0].mean(), "forecast, 1-12 steps": inside.mean()}


def coverage():
    table = each(covered, 100).astype(float)
    print((100 * table.mean()).round(1).to_string())
    print({name: round(100 * table.filter(like=name).stack().mean(), 1) for name in ("eig_", "pi_")})


def plant_covered(seed):
    """A random plant with a resonance and one zero, from a cold start. Every other one has coloured noise."""
    rng = np.random.default_rng(seed)
    pole, zero = (
        rng.uniform(0.6, 0.95) * np.exp(1j * rng.uniform(0.2, 1.5)),
        rng.choice([-1, 1]) * rng.uniform(0.2, 1.6),
    )
    numerator, denominator = [0, 1, -zero], np.poly([pole, pole.conjugate()]).real
    u, noise, disturbance = rng.standard_normal((3, 600))
    clean, coloured = lfilter(numerator, denominator, u), lfilter([0.2 * (seed % 2)], denominator, disturbance)
    fit = ncs.fit((clean + coloured + 0.2 * clean.std() * noise)[100:], n_c=2, u=u[100:], delay=1, progress=False)
    systems = [ncs.to_control(model) for model in fit.draws(200)]
    ends = np.quantile([(system.dcgain(), system.zeros().real.item()) for system in systems], [0.05, 0.95], axis=0)
    truth = np.array([(1 - zero) / denominator.sum(), zero])
    return dict(zip(("gain", "zero"), (ends[0] < truth) & (truth < ends[1]), strict=True))


def draws():
    table = 100 * each(plant_covered, 400)
    print(pd.DataFrame({"all": table.mean(), "white": table[::2].mean(), "coloured": table[1::2].mean()}).round(1))


def directions(seed):
    causal = lfilter([1], [1, -0.8], np.random.default_rng(seed).standard_t(3, 1200))[200:]
    cases = {
        "anti-causal, Sigma switches": (causal[::-1], ["Sigma"]),
        "reversed, Sigma switches": (causal, ["Sigma"]),
        "anti-causal, all switch": (causal[::-1], None),
    }
    row = {}
    for name, (y, switching) in cases.items():
        chosen = ncs.select(y, [{"n_c": 1, "m_c": 2}, {"n_a": 1, "m_a": 2}], switching=switching, progress=False)
        row[name] = f"best {'anti-' * (chosen.best.model.causal is None)}causal, says {chosen.direction}"
    return row


def direction():
    print(each(directions, 20).melt().value_counts(sort=False).to_string())


FORMS = {
    "1 lag, 1 lead": ncs.forms.autoregression(1, 1),
    "2 regimes, 2 lags": ncs.forms.regimes(2, lags=2),
    "level and slope": ncs.forms.structural(slope=True),
}


def form_shortfall(name, y, form):
    fits = [
        ncs.fit(y, form=FORMS[form], starts=starts, seed=seed, progress=False) for starts, seed in ((None, 0), (20, 1))
    ]
    return {"series": name, "form": form, "short": fits[1].loglik - fits[0].loglik, "stop": fits[0].stop_reason}


def forms():
    """How far the default search ends below one with 20 starts."""
    jobs = [(*named, form) for form in FORMS for named in real_series().items()]
    table = pd.DataFrame(Parallel(CORES)(delayed(quietly)(form_shortfall, *job) for job in jobs))
    print(table.pivot_table("short", "series", "form", sort=False).round(2).to_string())
    print(pd.crosstab(table.form, table.stop).to_string())


def garch(rng, length):
    variance, shocks = 1.0, rng.standard_t(6, length) / np.sqrt(1.5)
    for t in range(length):
        shocks[t] *= np.sqrt(variance)
        variance = 0.02 + 0.2 * shocks[t] ** 2 + 0.78 * variance
    return shocks


def verdicts_of_forms(seed):
    """The roots are 0.6 and 0.8, as for nickel."""
    rng, row = np.random.default_rng(seed), {}
    cases = {
        "1 lag, 1 lead, t(1.5)": (rng.standard_t(1.5, 900), -1),
        "1 lag, 1 lead, t(4)": (rng.standard_t(4, 900), -1),
        "2 lags, t(1.5)": (rng.standard_t(1.5, 900), 1),
        "2 lags, Gaussian": (rng.standard_normal(900), 1),
        "2 lags, GARCH": (garch(rng, 900), 1),
        "1 lag, 1 lead, GARCH": (garch(rng, 900), -1),
    }
    for name, (shocks, way) in cases.items():
        y = lfilter([1], [1, -0.8], lfilter([1], [1, -0.6], shocks)[::way])[::way][200:700]
        chosen = ncs.select(y, ON_UNSEEN["t"], progress=False)
        among_all = ncs.select(y, [*({"init": fit} for fit in chosen.fits), *ON_UNSEEN["volatility"]], progress=False)
        for label, selection in (("t alone", chosen), ("with volatility", among_all)):
            row[f"{name}: {label}"] = selection.direction + (", hedged" if "uneven" in selection.verdict else "")
            row[f"{name}: {label}, best is right"] = bool(selection.best.model.anticausal) == (way < 0)
        row[f"{name}: spells"] = "spells" in chosen.best.summary()
        if way < 0:
            table, truth = chosen.fits[1].intervals().loc[["lag1", "lead1"]], pd.Series({"lag1": 0.6, "lead1": 0.8})
            row[f"{name}: covered"] = truth.between(table.lower, table.upper).sum()
    return row


def leads():
    print(each(verdicts_of_forms, 40).astype(str).melt().value_counts().sort_index().to_string())


def exact_fit(y, start):
    """The lag and lead that maximise the closed form, with each gap integrated out. Gaps must be 3 or more apart."""
    grid = np.sinh(np.linspace(-5, 5, 401))[:, None]
    gaps, y = np.flatnonzero(np.isnan(y[1:-1])) + 3, np.pad(y, 2, constant_values=np.nan) / start["scale"]
    near = [y[gaps + k] for k in range(-2, 3)]
    near[2] = (near[1] + near[3]) / 2 + grid

    def cost(p):
        lag, lead, mean, scale, df = p

        def density(before, now, after):
            shocks = (1 + lag * lead) * now - lag * before - lead * after - (1 - lag) * (1 - lead) * mean
            return np.nan_to_num(student.logpdf(shocks, abs(df), scale=abs(scale)))

        of_gaps = logsumexp(sum(density(*near[k : k + 3]) for k in range(3)), axis=0, b=np.gradient(grid, axis=0))
        return -density(y[:-2], y[1:-1], y[2:]).sum() - of_gaps.sum()

    rest = (start["mean"] / start["scale"], 1, start["df"])
    runs = [minimize(cost, (start["lag1"] + k, start["lead1"] - k, *rest)) for k in (-0.1, 0, 0.1)]
    return dict(zip(("lag1", "lead1"), min(runs, key=lambda run: run.fun).x, strict=False))


def nickel():
    """How far the estimates move when a tenth of the months is hidden."""
    if "NICKEL" not in os.environ:
        print("NICKEL is not set")
        return
    y, form = pd.read_csv(os.environ["NICKEL"]).cycle.to_numpy(), ncs.forms.autoregression(1, 1)
    whole, months = ncs.fit(y, form=form, progress=False), np.arange(len(y))
    print(whole.intervals().round(3), f"\nlog-likelihood {whole.loglik:.2f}")

    def every_tenth(k):
        return np.where(months % 10 == k, np.nan, y)

    def at_random(k):
        return np.where(np.random.default_rng(k).permutation(months) < round(len(y) / 10), np.nan, y)

    tables = {
        "every tenth": each(lambda k: ncs.fit(every_tenth(k), form=form, progress=False).params, 10),
        "every tenth, exact likelihood": each(lambda k: exact_fit(every_tenth(k), whole.params), 10),
        "at random": each(lambda k: ncs.fit(at_random(k), form=form, progress=False).params, 20),
    }
    for name, table in tables.items():
        moves = (table - pd.Series(whole.params))[["lag1", "lead1"]].abs().max(axis=1)
        within = f"{(moves < 0.05).sum()} of {len(moves)} within 0.05"
        print(f"{name}: {within}; median {moves.median():.3f}, most {moves.max():.3f}")


def vector():
    """Cold starts of switching vector autoregressions, with four seeds."""
    cases = [("macro", ncs.example_series("macro"), size) for size in ((2, 1), (2, 2), (3, 1), (3, 2))]
    if "BEE" in os.environ:
        bee = pd.read_csv(os.environ["BEE"])
        cases += [("bee", bee[["x", "y", "turn"]], size) for size in ((3, 1), (4, 1))]
    for name, y, size in cases:
        form, began = ncs.forms.regimes(*size, ["intercept", "lags", "variance"]), time.process_time()
        fits = [quietly(lambda seed=seed, y=y, form=form: ncs.fit(y, form=form, seed=seed)) for seed in range(4)]
        took = (time.process_time() - began) / 4
        print(f"{name} {size}: {[round(fit.loglik, 1) for fit in fits]}, {took:.1f} s each")
        for fit in fits if (name, size) == ("bee", (3, 1)) else ():
            matches = (np.array(order)[fit.posterior.s_c] == bee.dance for order in permutations(range(3)))
            print(f"    phases matched: {max(each.mean() for each in matches):.1%}")


def with_own_outputs(fit, y, inputs, paths=400):
    """The mean of simulated paths, after 40 values of y. A gate named y1 or y2 is fed each path's own past."""
    side, centre, rng = fit.model.causal, fit.model.offset[0], np.random.default_rng(0)
    chances = ncs.filtered_probabilities(fit.model, y[:40], u=inputs[:40]).causal.iloc[-1]
    modes, x = rng.choice(side.m, paths, p=chances), np.tile(y.to_numpy()[39:37:-1] - centre, (paths, 1))
    gate, found = np.zeros((side.m, side.m, fit.model.n_u)) if side.gate is None else side.gate, []
    fed_back = {k: int(name[1]) - 1 for k, name in enumerate(inputs) if name.startswith("y")}
    for row in inputs.to_numpy()[40:]:
        u = np.tile(row, (paths, 1))
        u[:, list(fed_back)] = x[:, list(fed_back.values())] + centre
        logits = np.log(side.transition[modes] + 1e-300) + np.einsum("pjk,pk->pj", gate[modes], u)
        modes = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)
        x = (side.A[modes] @ x[..., None] + side.B[modes] @ u[..., None])[..., 0] + side.drift[modes]
        x[:, 0] += np.sqrt(side.Sigma[modes, 0, 0]) * rng.standard_normal(paths)
        found.append(x[:, 0].mean() + centre)
    return np.array(found)


def arx_regimes(y, u, noise, gates, seed):
    past = {"u1": u.shift(1), "u2": u.shift(2), "u": u.shift(1), "y1": y.shift(1), "y2": y.shift(2)}
    inputs = pd.DataFrame(past).bfill()[["u1", "u2", *gates]]
    form = ncs.forms.regimes(2, 2, ["intercept", "lags", "inputs", *noise], gates=gates)
    fit = ncs.fit(y[:5000], u=inputs[:5000], form=form, seed=seed)
    score = ncs.percent_fit(y[5040:].to_numpy(), with_own_outputs(fit, y[5000:], inputs[5000:]))
    return {"loglik": round(fit.loglik), "fit": f"{score:.3g}%", "starts at best": fit.starts_at_best}


def pick_and_place():
    """Fitted to 5,000 samples, and simulated from 5,040 on without the measured output."""
    if "PICK_AND_PLACE" not in os.environ:
        print("PICK_AND_PLACE is not set")
        return
    table = pd.read_csv(os.environ["PICK_AND_PLACE"])
    y, u, fits = table.y, table.u, {}
    warnings.simplefilter("ignore", ncs.FitWarning)
    fits["one mode"] = ncs.fit(y[:5000], 2, u=u[:5000])
    fits["two modes"] = ncs.fit(y[:5000], 2, m_c=2, persistent=True, u=u[:5000])
    model = fits["two modes"].model
    start = replace(model, causal=replace(model.causal, gate=np.zeros((2, 2, 1))))
    fits["two modes, gated by u"] = ncs.fit(y[:5000], u=u[:5000], init=start)
    for name, fit in fits.items():
        simulated = fit.predict(None, y[5000:], u[5000:], warm_up=40).mean[40:]
        print(f"two states, {name}: {fit.loglik:.0f}; fit {ncs.percent_fit(y[5040:], simulated):.1f}%")
    for noise, gates in product(([], ["variance"]), ([], ["u"], ["y1", "y2"], ["u", "y1", "y2"])):
        found = each(partial(arx_regimes, y, u, noise, gates), 4)
        print(f"ARX regimes, switching {noise}, gates {gates}\n{found.to_string()}", flush=True)


def weak(seed):
    row = {}
    for name in ("separated", "stabilised"):
        fit = ncs.fit(ncs.example_system(name).simulate(4000, seed).y, 2, 2, 2, 2, progress=False)
        row |= {f"{name}: weak": "weakly identified" in fit.summary(), f"{name}: any": bool(fit.summary().warnings)}
    return row


def weak_warnings():
    print(each(weak, 4).sum().to_string(), "of 4")


def cauchy_errors(seed):
    """Against the closed forms of Gouriéroux and Zakoïan (2017)."""
    row = {}
    for lead in (0.5, 0.8, 0.95, 0.99):
        shared, scale = {"lead1": lead, "mean": 0, "scale": 1, "df": 1}, 1 / (1 - lead)
        ahead = lfilter([1], [1, -lead], np.random.default_rng(seed).standard_cauchy(3000))[::-1][:500]
        y, now, then = lfilter([1], [1, -0.3], ahead), ahead[2:-1], ahead[3:]
        exact = cauchy.logpdf(now - lead * then) + cauchy.logpdf(then, scale=scale) - cauchy.logpdf(now, scale=scale)
        found = ncs.predict(ncs.forms.autoregression(1, 1).build(lag1=0.3, **shared), y).log_density(y)[3:, 0]
        row[f"log-density, lead {lead}"] = np.abs(found - exact).mean()

        height, steps = (seed + 1) * scale, np.arange(1, 13)[:, None]
        marginal = cauchy.ppf((np.arange(200_000) + 0.5) / 200_000, scale=scale)
        weights = cauchy.pdf(height - lead**steps * marginal, scale=(1 - lead**steps) * scale)
        found = ncs.forecast(ncs.forms.autoregression(0, 1).build(**shared), height * lead ** np.arange(30)[::-1])
        errors = found.cdf(height / 2)[:, 0] - weights @ (marginal < height / 2) / weights.sum(axis=1)
        row[f"chance to halve, lead {lead}"] = np.abs(errors).max()
    return row


def against_particles(seed):
    """The one-step log-densities of 400 values add up to the likelihood, if the predictor ends where the model does."""
    row = {}
    for n, m in (((1, 1), (2, 2)), ((2, 2), (2, 2)), ((3, 3), (3, 3))):
        model = random_model(np.random.default_rng(seed), n, m, 1)
        y = model.simulate(400, seed).y
        found = Predictor(model, record_for(model, y), bounded=True).law(1).log_density(y).sum()
        row[f"{n} states, {m} modes"] = abs(found - ncs.loglik(model, y).value)
    return row


def three_leads():
    """The fit to inflation, against futures drawn from its stationary law and weighted by the shocks that they need."""
    inflation = ncs.example_series("inflation")["1970":"2006"]
    fit = ncs.fit(inflation, form=ncs.forms.autoregression(0, 3), progress=False)
    p, ranks = fit.params, np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    psi = np.array([1, -p["lead1"], -p["lead2"], -p["lead3"]])
    future = lfilter([p["scale"]], psi, np.random.default_rng(0).standard_t(p["df"], 4_000_000))[::-1]
    futures = np.lib.stride_tricks.sliding_window_view(future, 12)
    for origin in ("1975Q1", "1980Q1", "1985Q1", "1995Q1"):
        values = [*(inflation[:origin].to_numpy()[-3:] - p["mean"]), *futures[:, :3].T]
        shocks = [sum(weight * value for weight, value in zip(psi, values[t:], strict=False)) for t in range(3)]
        weights = student.pdf(shocks, p["df"], scale=p["scale"]).prod(axis=0)
        ahead = ncs.forecast(fit.model, inflation[:origin])
        found = [weights @ (futures + p["mean"] < ahead.quantile(q).to_numpy()) / weights.sum() for q in ranks]
        errors = np.abs(found - ranks[:, None]).max(axis=0)
        print(f"three leads from {origin}: ranks off by {errors[0]:.3f} at one step, and {errors.max():.3f} at most")


def predictions():
    for study in (cauchy_errors, against_particles):
        print(each(study, 10).agg(["median", "mean", "max"]).T.round(4).to_string())
    three_leads()


STUDIES = {
    "predictions": predictions,
    "prior": prior,
    "unseen": unseen,
    "prices": prices,
    "real": real,
    "rounding": rounding,
    "separated": separated,
    "random": random,
    "coverage": coverage,
    "draws": draws,
    "direction": direction,
    "warnings": weak_warnings,
    "persistent": persistent,
    "hidden": hidden,
    "staying": staying,
    "forms": forms,
    "leads": leads,
    "nickel": nickel,
    "vector": vector,
    "pick_and_place": pick_and_place,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        print(f"\n== {name}", flush=True)
        STUDIES[name]()
    sys.exit(f"short of the best known: {FAULTS}" if FAULTS else 0)
