"""The forms in which inputs and answers travel between testers and the gate."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Input: TypeAlias = NDArray[Any]
"""One input: a vector of integer codes, one for each cell (a column, a bit or a byte)."""
Inputs: TypeAlias = NDArray[Any]
"""Several inputs, one in each row."""
Features: TypeAlias = NDArray[np.intp]
"""Feature numbers."""
Answer: TypeAlias = Hashable
"""A decision of the box, in a form that testers only compare with others."""

Signs: TypeAlias = dict[str, dict[str, Any]]
"""What an adapter or a kind of input has noticed: facts, by the code of their diagnosis."""
