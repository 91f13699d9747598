"""One note in a sheet's last cell. The table must be read in little memory."""

import pathlib
import resource
import sys
import tempfile
import warnings

import openpyxl

import ncs_core as ncs

warnings.simplefilter("ignore")
book, path = openpyxl.Workbook(), pathlib.Path(tempfile.mkdtemp()) / "y.xlsx"
for row in [["year", "y"]] + [[1960 + k, k * 7 % 5 + 0.5] for k in range(60)]:
    book.active.append(row)
book.active["XFD1048576"] = "checked"
book.save(path)
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
right = ncs.read_series(path).y.tolist() == [k * 7 % 5 + 0.5 for k in range(60)]
sys.exit(int(not right or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > 2**20))
