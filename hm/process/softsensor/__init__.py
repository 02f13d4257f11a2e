"""Soft sensors by support vector regression, as scikit-learn estimators (Chitralekha, ch. 2).

Rows are moments in time order, and columns are process readings.
"""

from hm.errors import MissingExtraError

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise MissingExtraError(
        'soft sensors need scikit-learn: pip install "resmatch[process]"'
    ) from error

from hm.process.softsensor.bias import bias_updated
from hm.process.softsensor.least_squares import NonlinearLeastSquares
from hm.process.softsensor.model import KernelExpansion, Lags, SensorModel
from hm.process.softsensor.search import NarxSearch, tuned
from hm.process.softsensor.svr import NarxSVR, SteadyStateSVR, cherkassky_ma

__all__ = [
    "KernelExpansion",
    "Lags",
    "NarxSVR",
    "NarxSearch",
    "NonlinearLeastSquares",
    "SensorModel",
    "SteadyStateSVR",
    "bias_updated",
    "cherkassky_ma",
    "tuned",
]
