"""The logger for notices and warnings. The command line prints both; Python, by default, warnings."""

import logging

log = logging.getLogger("gpu_nmmv")
