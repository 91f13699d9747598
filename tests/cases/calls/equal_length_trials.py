"""reference.md: 'A list of arrays or frames is several trajectories.' Here 60 trials of 20 samples."""

import sys
import warnings

import ncs_core as ncs

warnings.simplefilter("ignore")
model = ncs.Model(ncs.Subsystem([[[0.8]]], [[[1.0]]], [[[1.0]]]), None, [[0.5]])
trials = [model.simulate(20, seed=i).y[:, 0] for i in range(60)]
right = ncs.fit([t[:, None] for t in trials], n_c=1)
got = ncs.fit(trials, n_c=1)
say = lambda f: f"n_y {f.model.n_y}, {f.n_parameters} parameters, loglik {f.loglik:.1f}"
print(f"{say(got)}; right {say(right)}")
sys.exit(int(got.model.n_y != 1 or got.loglik != right.loglik))
