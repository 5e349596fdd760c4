"""Sines and cosines of small angles by their series, to within rounding.

A call to the C library takes longer, and makes a kernel set aside all its registers.
"""

import math

from magk_env.jit import inline

SMALL = 0.8  # radians, up to which eight terms are enough
_COS, _SINC = (
    tuple((-1) ** n / math.factorial(2 * n + odd) for n in range(1, 9)) for odd in (0, 1)
)


@inline
def _series(square: float, terms: tuple[float, ...]) -> float:
    """In pairs, so that the processor can work on several at once."""
    a, b, c, d, e, f, g, h = terms
    fourth = square * square
    low = a + b * square + (c + d * square) * fourth
    high = e + f * square + (g + h * square) * fourth
    return 1 + square * (low + high * (fourth * fourth))


@inline
def cos_sinc(angle: float) -> tuple[float, float]:
    """Its cosine, and its sine over itself."""
    if abs(angle) <= SMALL:
        return _series(angle * angle, _COS), _series(angle * angle, _SINC)
    return math.cos(angle), math.sin(angle) / angle


@inline
def cos_sin(angle: float) -> tuple[float, float]:
    cos, sinc = cos_sinc(angle)
    return cos, angle * sinc
