"""Soft sensors on a historian's export: reading, training, validation and the saved sensor."""

from importlib.util import find_spec

from grids.errors import InputError

if find_spec("sklearn") is None:
    raise InputError('soft sensors need scikit-learn: pip install "resmatch[process]"')
