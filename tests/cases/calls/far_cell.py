"""One note in a sheet's last cell. The table must be read, or refused with the cause, quickly and in little memory."""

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
try:
    right = len(ncs.read_series(path)) == 60
except ValueError as refusal:
    print(refusal)
    right = not str(refusal).rstrip().endswith(":")
sys.exit(int(not right or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > 2**20))
