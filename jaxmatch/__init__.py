"""Batched Monte Carlo simulation of online stochastic matching.

`__init__.pyi` lists the whole public interface. Each name is imported on first use, so importing
jaxmatch loads nothing heavy and changes nothing global.
"""

import time as _time

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.2.0"
_imported_at = _time.time()  # A source file that changes later is not the code that runs.
