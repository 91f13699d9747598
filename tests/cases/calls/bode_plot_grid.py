"""plot_frequency_response's default grid steps over a light resonance, and unwraps a long delay's phase wrongly."""

import sys

import matplotlib

matplotlib.use("Agg")
import numpy as np

import ncs

w = 0.7
A = 0.999 * np.array([[np.cos(w), -np.sin(w)], [np.sin(w), np.cos(w)]])  # damping ratio 0.14%
m = ncs.Model(ncs.Subsystem(A=[A], C=[[[1.0, 0]]], Sigma=[np.eye(2)], B=[[[1.0], [0]]]), None, Sigma_m=0.1)
shown, true = (
    ncs.plot_frequency_response(m)[0].lines[0].get_ydata().max(),
    20 * np.log10(abs(ncs.frequency_response(m, [w]).item())),
)
print(f"peak shown {shown:.1f} dB, true {true:.1f} dB")
m = ncs.Model(ncs.Subsystem(A=[[[0.8]]], C=[[[1.0]]], Sigma=[[[0.1]]], B=[[[1.0]]]), None, Sigma_m=0.1, delay=200)
f, phase = ncs.plot_frequency_response(m)[1].lines[0].get_data()
exact = np.degrees(-200 * f - np.angle(1 - 0.8 * np.exp(-1j * f)))
print(f"last phase shown {phase[-1]:.0f}, true {exact[-1]:.0f} degrees")
sys.exit(0 if true - shown < 1 and abs(phase - exact).max() < 5 else 1)
