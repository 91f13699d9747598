"""What several notebooks share and a reader can skip. It uses only the public names of ncs."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
