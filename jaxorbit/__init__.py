"""Orbits of visual binaries, with error bars that mean what they say.

The names in `__all__`, here and in `jaxorbit.paper`, are the public interface. Modules with a leading
underscore are private. Importing changes no JAX setting and touches no device.
"""

from ._api import fit, fit_many
from ._errors import InputError
from ._io.readers import read
from ._model.elements import Elements
from ._result import Result

__version__ = "0.1.0"

__all__ = ["Elements", "InputError", "Result", "fit", "fit_many", "read"]
