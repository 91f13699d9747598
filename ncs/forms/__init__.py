"""Ready-made forms. Each takes gaps, any units and inputs, and is a function to copy and change."""

from ._autoregression import autoregression
from ._regimes import regimes
from ._structural import structural

__all__ = ["autoregression", "regimes", "structural"]
