"""The kinds of number that a scenario holds, and their limits."""

from typing import Annotated, TypeAlias

from pydantic import Field

SMALLEST, LARGEST = 1e-4, 1e7

Number: TypeAlias = Annotated[float, Field(strict=True, ge=-LARGEST, le=LARGEST)]
Size: TypeAlias = Annotated[float, Field(strict=True, ge=SMALLEST, le=LARGEST)]
Bound: TypeAlias = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
Point: TypeAlias = tuple[Number, Number, Number]


def check_corners(low: Point, high: Point, what: str) -> None:
    if not all(a < b for a, b in zip(low, high, strict=True)):
        raise ValueError(f"{what} {list(low)} must be below {list(high)} on every axis")
