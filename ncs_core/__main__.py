"""`python -m ncs_core` is the `ncs` command."""

import sys

from ._toolbox import command

sys.exit(command())
