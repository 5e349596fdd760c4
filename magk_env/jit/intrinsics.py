"""Two machine instructions that Numba has no public function for."""

from typing import Any

import numba


def _typed_addition(typing: Any, counter: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", place, arguments[1], "monotonic")

    return numba.int64(counter, numba.int64), generate


def _typed_zeros(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.int64), generate


# Adds to an array's first number, and returns what that was before.
add_atomically: Any = numba.extending.intrinsic(_typed_addition)
# The place of a number's lowest set bit.
trailing_zeros: Any = numba.extending.intrinsic(_typed_zeros)
