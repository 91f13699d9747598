"""The inverse of a delayed plant driven by a PRBS is anti-causal. `ncs fit --inputs` never tries a one-mode
anti-causal model and says that there is no anti-causal part. Right: give no such verdict, and choose a model that simulates u."""

import re
import subprocess
import sys
import tempfile

import numpy as np
from scipy.signal import lfilter

import ncs

rng = np.random.default_rng(0)
u = np.cumprod(np.where(rng.random(400) < 0.2, -1.0, 1.0))
y = lfilter([0, 0, 0, 0.07, 0.05], [1, -1.28, 0.4], u) + 0.02 * rng.standard_normal(400)
model = ncs.fit(u[:300], n_a=4, u=y[:300], progress=False).model
print(
    "by hand, n_a=4, held-out fit:", ncs.percent_fit(u[300:-10], ncs.predict(model, None, None, u=y).mean[300:-10, 0])
)
with tempfile.TemporaryDirectory() as d:
    np.savetxt(f"{d}/d.csv", np.c_[u, y], delimiter=",", header="u,y", comments="")
    out = subprocess.run(
        [
            sys.executable,
            "-m",
            "ncs",
            "fit",
            f"{d}/d.csv",
            "--columns",
            "u",
            "--inputs",
            "y",
            "--no-date-column",
            "--holdout",
            "100",
            "--jobs",
            "1",
            "--out",
            f"{d}/o",
        ],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
head = " ".join(out.split("THE FILE")[0].split())
print(head)
score = re.search(r"Simulated from the inputs, it fits (-?\d+)", head)
sys.exit(0 if "no anti-causal part" not in head and score and int(score[1]) > 40 else 1)
