"""One term of the objective, with its part of the constraint."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from .._checks import check_methods, check_real
from ..functions import Function, Point, Smooth


@dataclass(frozen=True, eq=False)
class Block:
    """A variable :math:`x_i \\in X_i` with cost :math:`f_i(x_i) + g_i(x_i)`.

    The variable takes the shape of ``operator.adjoint(b)``; a matrix stays a matrix.

    Parameters
    ----------
    function : Function
        :math:`f_i`, with the methods ``value`` and ``prox``.
    operator : array-like, sparse matrix, LinearOperator or Operator
        :math:`A_i`. A Dask array stays on the cluster when ``solve`` has a ``client``.
    smooth : Smooth, optional
        :math:`g_i`, with ``value``, ``gradient`` and the number ``lipschitz``. It is
        linearised at each step, as in the paper's Algorithm 3.
    within : Function, optional
        The closed convex set :math:`X_i`, whose ``prox`` is the projection, as in the
        paper's Algorithm 2.

    Examples
    --------
    >>> from sklearn_ladmpsap.functions import L1Norm, Nonnegative
    >>> block = Block(L1Norm(), [[1.0, 2.0]], within=Nonnegative())
    """

    function: Function
    operator: Any
    _: KW_ONLY
    smooth: Smooth | None = None
    within: Function | None = None

    def __post_init__(self) -> None:
        check_methods("function", self.function, ("value", "prox"))
        if self.within is not None:
            check_methods("within", self.within, ("value", "prox"))
        if self.smooth is not None:
            check_methods("smooth", self.smooth, ("value", "gradient"))
            check_real("smooth.lipschitz", getattr(self.smooth, "lipschitz", None))

    @property
    def _is_built_in(self) -> bool:
        """Whether each prox is one of ours, and so is exact at any size of argument."""
        return is_built_in(self.function) and is_built_in(self.within or self.function)

    def value(self, x: Point) -> float:
        """Return :math:`f_i(x) + g_i(x)`."""
        smooth = 0.0 if self.smooth is None else self.smooth.value(x)
        return float(self.function.value(x) + smooth)


def is_built_in(function: Function) -> bool:
    """Say whether the function is one of the package's own."""
    return type(function).__module__ == Function.__module__
