"""Writing down a linear program as named blocks of variables and families of constraints.

A block or a family is an array of indices, in whatever shape suits it. So one call writes a term
into a whole family of constraints::

    program = LinearProgram()
    output = program.add_variables((steps, devices), most=1.0)
    # For each step t:  Σ_i power[i] · output[t, i] = request[t]
    balance = program.add_constraints((steps,), least=request, most=request)
    program.add_term(balance[:, None], power, output)
"""

import math

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

Indices = NDArray[np.int32]  # the type that HiGHS takes


def _flat(values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    return np.broadcast_to(np.asarray(values, float), shape).ravel()


def _next_indices(first: int, shape: tuple[int, ...]) -> Indices:
    return np.arange(first, first + math.prod(shape), dtype=np.int32).reshape(shape)


class LinearProgram:
    """Variables that are never negative, and constraints on weighted sums of them."""

    def __init__(self) -> None:
        self.n_variables, self.n_constraints = 0, 0
        self._variable_most: list[NDArray[np.float64]] = []
        self._constraint_least: list[NDArray[np.float64]] = []
        self._constraint_most: list[NDArray[np.float64]] = []
        self._rows: list[Indices] = []
        self._columns: list[Indices] = []
        self._coefficients: list[NDArray[np.float64]] = []

    def add_variables(self, shape: tuple[int, ...], most: ArrayLike = np.inf) -> Indices:
        """A block of variables, each from 0 to ``most``."""
        variables = _next_indices(self.n_variables, shape)
        self.n_variables += variables.size
        self._variable_most.append(_flat(most, shape))
        return variables

    def add_constraints(
        self, shape: tuple[int, ...], least: ArrayLike = -np.inf, most: ArrayLike = np.inf
    ) -> Indices:
        """A family of constraints ``least ≤ sum ≤ most``. ``add_term`` fills in their sums."""
        constraints = _next_indices(self.n_constraints, shape)
        self.n_constraints += constraints.size
        self._constraint_least.append(_flat(least, shape))
        self._constraint_most.append(_flat(most, shape))
        return constraints

    def add_term(self, constraints: Indices, coefficients: ArrayLike, variables: Indices) -> None:
        """Adds ``coefficient · variable`` to each constraint's sum. The three arrays broadcast.

        To sum the terms along an axis, give the constraints a length of 1 there, as in
        ``balance[:, None]``. NumPy aligns the last axes, so leaving it out sums the wrong one.
        """
        shape = np.broadcast_shapes(constraints.shape, np.shape(coefficients), variables.shape)
        self._rows.append(np.broadcast_to(constraints, shape).ravel())
        self._columns.append(np.broadcast_to(variables, shape).ravel())
        self._coefficients.append(_flat(coefficients, shape))

    def to_highs(self, costs: ArrayLike = 0.0) -> highspy.Highs:
        """A solver that is ready to minimise the variables' total cost."""
        places = np.concatenate(self._rows), np.concatenate(self._columns)
        shape = self.n_constraints, self.n_variables
        matrix = sparse.csc_array((np.concatenate(self._coefficients), places), shape)

        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = shape
        model.col_cost_ = _flat(costs, (self.n_variables,))
        model.col_lower_ = np.zeros(self.n_variables)
        model.col_upper_ = np.concatenate(self._variable_most)
        model.row_lower_ = np.concatenate(self._constraint_least)
        model.row_upper_ = np.concatenate(self._constraint_most)
        model.a_matrix_.start_ = matrix.indptr
        model.a_matrix_.index_ = matrix.indices
        model.a_matrix_.value_ = matrix.data

        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.passModel(model)
        return highs
