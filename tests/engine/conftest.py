import numpy as np
import pytest

from sklearn_ladmpsap.engine import Block
from sklearn_ladmpsap.functions import Box, L1Norm, L21Norm, SquaredNorm


@pytest.fixture
def eight_blocks():
    """Blocks and b, with a set on one block and a smooth term on another."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((8, 12, 6))
    blocks = [Block(L1Norm(), matrix) for matrix in A[:6]]
    blocks.append(Block(L21Norm(), A[6], within=Box(-0.05, 0.1)))
    blocks.append(Block(L1Norm(0.1), A[7], smooth=SquaredNorm(center=rng.random(6))))
    return blocks, rng.standard_normal(12)
