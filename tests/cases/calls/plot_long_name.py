"""A long column name must stay inside the figure."""

import numpy as np
import pandas as pd

import ncs

name = "Consumer Price Index for All Urban Consumers: Apparel in U.S. City Average, seasonally adjusted"
ax = ncs.plot_fit(ncs.fit(pd.Series(np.random.default_rng(0).normal(size=60).cumsum(), name=name), n_c=1))
ax.figure.canvas.draw()
label, figure = ax.yaxis.label.get_window_extent().height, ax.figure.bbox.height
print("label", label, "px; figure", figure, "px")
assert label <= figure
