"""The pandas types of public results, without importing pandas, which would double the time to a first result."""

from typing import TYPE_CHECKING, Any, TypeAlias

from ncs_core._checks import Array

if TYPE_CHECKING:
    from pandas import DataFrame, Series
else:
    DataFrame = Series = Any

Values: TypeAlias = Array | DataFrame | Series  # pandas in gives pandas out
