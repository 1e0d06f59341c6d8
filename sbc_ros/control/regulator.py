"""The linear-quadratic regulator."""

import warnings

import numpy as np
from scipy import linalg

from sbc_ros.model.numeric import Array

# A slight discount keeps the Riccati equation solvable where no input moves a neutral mode.
_DISCOUNT = 1 - 1e-6


def regulator(
    a: Array, b: Array, state_weights: Array, input_weights: Array
) -> tuple[Array, Array]:
    """Return the cost-to-go P and the gain K of z = K y, for the plant y⁺ = a y + b z."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            to_go = linalg.solve_discrete_are(_DISCOUNT * a, b, state_weights, input_weights)
    except (ValueError, Warning):  # not stabilisable: weigh the next state alone
        to_go = state_weights
    return to_go, -np.linalg.pinv(input_weights + b.T @ to_go @ b) @ b.T @ to_go @ a
