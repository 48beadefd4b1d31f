"""Type aliases shared by the package."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Alternative = Literal["two-sided", "less", "greater"]
# In `X | MaybeNone`, a checker knows X's members but demands no test for None. It suits a value
# that is None only for models which the user knows that they have not fitted.
MaybeNone: TypeAlias = Any
