"""A quarterly or yearly file must come with the frequency that pandas and statsmodels expect."""

import pathlib
import sys
import tempfile

from statsmodels.tsa.tsatools import freq_to_period

import ncs_core as ncs

path, periods = pathlib.Path(tempfile.mkdtemp()) / "y.csv", []
for labels in ([f"{2000 + k // 4}Q{k % 4 + 1}" for k in range(24)], [f"{1990 + k}-01-01" for k in range(24)]):
    path.write_text("date,y\n" + "".join(f"{label},{k * 7 % 5}.5\n" for k, label in enumerate(labels)))
    index = ncs.read_series(path).index
    periods.append(freq_to_period(index.freq))
    print(f"{labels[0]}: frequency {index.freqstr}, which statsmodels takes for {periods[-1]} seasons")
sys.exit(int(periods != [4, 1]))
