"""The tables of a scenario's key `obstacles`."""

import math
from typing import Annotated, ClassVar, Literal, Self, TypeAlias, TypeGuard

from pydantic import Field, model_validator

from magk_env.files.numbers import SMALLEST, Number, Point, Size, check_corners
from magk_env.files.storage import ANY_CASE, Table
from magk_env.geometry.obstacles import Shape
from magk_env.geometry.polygons import area, convex_hull

MAX_CORNERS = 64


class Cylinder(Table):
    """Vertical, with no bottom, and no top unless one is given."""

    synonyms: ClassVar[dict[str, str]] = {"height": "top"}

    type: Literal["cylinder"] = "cylinder"
    center: tuple[Number, Number]
    radius: Size
    top: Number | None = None

    def shape(self) -> Shape:
        top = math.inf if self.top is None else self.top
        return Shape((*self.center, -math.inf), (*self.center, top), disc=self.radius)


class Sphere(Table):
    type: Literal["sphere"] = "sphere"
    center: Point
    radius: Size

    def shape(self) -> Shape:
        return Shape(self.center, self.center, ball=self.radius)


class Box(Table):
    type: Literal["box"] = "box"
    low: Point
    high: Point
    ground: Number | None = None  # it holds the ground, which is between this z and its top

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_corners(self.low, self.high, "low")
        if self.ground is not None and self.ground > self.high[2]:
            raise ValueError(f"ground {self.ground:g} must not be above the top, {self.high[2]:g}")
        return self

    def shape(self) -> Shape:
        return Shape(self.low, self.high)


class Prism(Table):
    """Vertical, over a convex polygon, with no top and no bottom unless they are given."""

    synonyms: ClassVar[dict[str, str]] = dict.fromkeys(["corners", "vertices"], "points") | {
        "height": "top"
    }

    type: Literal["prism"] = "prism"
    points: tuple[tuple[Number, Number], ...] = Field(min_length=3, max_length=MAX_CORNERS)
    bottom: Number | None = None
    top: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high, _, _, outline = self.shape()
        if not low[2] < high[2]:
            raise ValueError(f"bottom {low[2]:g} must be below top {high[2]:g}")
        enclosed = area(outline)
        if enclosed <= 1e-9 * math.dist(low[:2], high[:2]) ** 2 or enclosed < SMALLEST**2:
            raise ValueError("points must enclose an area, and not lie on one line")
        # Rounded coordinates leave slight dents, which are filled.
        if not math.isclose(area(self.points), enclosed, rel_tol=1e-3):
            raise ValueError(
                "points must go once round a convex polygon; give any other as several prisms"
            )
        return self

    def shape(self) -> Shape:
        x, y = zip(*self.points, strict=True)
        low = min(x), min(y), -math.inf if self.bottom is None else self.bottom
        high = max(x), max(y), math.inf if self.top is None else self.top
        return Shape(low, high, outline=convex_hull(self.points))


Obstacle: TypeAlias = Annotated[
    Cylinder | Sphere | Box | Prism, Field(discriminator="type"), ANY_CASE
]


def is_ground(obstacle: Obstacle) -> TypeGuard[Box]:
    return isinstance(obstacle, Box) and obstacle.ground is not None
