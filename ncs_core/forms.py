"""`ncs.forms` under the name that it had up to 0.4.0."""

import sys
from typing import TYPE_CHECKING

from . import _toolbox

if TYPE_CHECKING:
    autoregression = _toolbox.forms.autoregression
    regimes = _toolbox.forms.regimes
    structural = _toolbox.forms.structural

sys.modules[__name__] = _toolbox.forwarded("forms")
