"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]  # observations and actions
Ints = NDArray[np.int64]
Keys = NDArray[np.uint64]  # seeds, and the keys of ``kernels.sampling.draw``
Flags = NDArray[np.bool_]
Records = NDArray[np.void]  # each element has named fields, which ``kernels.state`` lists
Array = NDArray[Any]  # where more than one dtype will do
