"""Files whose columns have types, as ready tables: Stata and Parquet."""

from typing import IO, Any

import numpy as np
import pandas as pd

from .cells import column_kind, kind, typed_cell
from .formats import check_size, damage_reported
from .table import NUMBER, Column, Table


def typed_table(named: list[tuple[str, Any]]) -> Table:
    columns = []
    for number, (name, values) in enumerate(named, 1):
        series = pd.Series(values)
        if series.dtype.kind == "m":
            series = series.dt.total_seconds()
        if series.dtype.kind in "iufb":
            columns.append(Column(name, number, NUMBER, series.to_numpy(dtype=float, na_value=np.nan)))
        else:
            cells = np.array([typed_cell(value) for value in series], dtype=object)
            columns.append(Column(name, number, column_kind(map(kind, cells)), cells))
    return Table(columns, np.arange(1, len(named[0][1]) + 1))


def frame_table(file: IO[bytes], format: str) -> Table:
    labels = []
    if format == "Stata":
        with damage_reported("a Stata file"), pd.read_stata(file, iterator=True) as reader:
            frame = reader.read(convert_categoricals=False)  # value labels only decorate numbers
            labels = list(map(reader.value_labels().get, reader._lbllist))
    else:
        try:
            from pyarrow.parquet import read_metadata
        except ImportError:
            raise ValueError("reading Parquet needs pyarrow: pip install pyarrow, or save it as CSV") from None
        with damage_reported("a Parquet file"):
            about = read_metadata(file)
            stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(max(stored, 8 * about.num_rows * about.num_columns))
        with damage_reported("a Parquet file"):
            frame = pd.read_parquet(file)
            frame = frame.reset_index(drop=frame.index.equals(pd.RangeIndex(len(frame))) and not frame.index.name)
    if frame.empty:
        raise ValueError("it holds no rows of data")
    table = typed_table([(str(name), values) for name, values in frame.items()])
    for column, words in zip(table.columns, labels, strict=False):
        column.words = words
    return table
