"""Type aliases shared by the package."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Alternative = Literal["two-sided", "less", "greater"]
