"""The `kernel` and `inline` decorators."""

import re
from collections.abc import Callable, Hashable
from functools import cached_property, update_wrapper
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import NDArray

from magk_env.errors import MagkError
from magk_env.jit.dispatchers import make_callee, make_entry
from magk_env.jit.fingerprint import Fingerprinted, Known
from magk_env.jit.waiting import interruptibly

Floats: TypeAlias = NDArray[np.floating[Any]]
Integers: TypeAlias = NDArray[np.int64]
Records: TypeAlias = Any  # an array with a structured dtype
Record: TypeAlias = Any  # one of its elements; compiled code reads the fields as attributes

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")


def kernel(function: Function) -> Function:
    """Compile `function` on first use. A kernel allocates nothing: its caller owns all arrays.

    One that Python calls may return only numbers and plain tuples of them.
    """
    return cast(Function, _Kernel(function))


def inline(function: Function) -> Function:
    """A function that is merged into the kernels that call it. From Python, it is plain Python."""
    return cast(Function, _Inline(function))


def call(function: Callable[..., Result], kind: Hashable, *arguments: Any) -> Result:
    """Call a kernel without Numba's look at every argument, which can cost more than its work.

    Calls of one `kind` must have arguments of the same types.
    """
    if not isinstance(function, _Kernel):
        return function(*arguments)
    compiled = function.by_kind.get(kind)
    if compiled is None:
        compiled = function.by_kind[kind] = function.entry.compile(
            tuple(map(numba.typeof, arguments))
        )
    return compiled(*arguments)  # type: ignore[no-any-return]


def precompile(function: Any, *arguments: Any) -> None:
    """Compile a kernel for arguments of these types, and do not run it."""
    function.entry.compile(tuple(map(numba.typeof, arguments)))


def is_compiled(function: Any, *arguments: Any) -> bool:
    """Whether the cache has a kernel for arguments of these types."""
    types, entry = tuple(map(numba.typeof, arguments)), function.entry
    return bool(entry.cache.path(types, entry.targetctx.codegen()).exists())


class Compiled(Fingerprinted):
    """A function in the form that compiled code calls."""

    inlined = False

    def __init__(self, function: Any) -> None:
        update_wrapper(self, function)  # type: ignore[arg-type]
        self.function = function

    def __get__(self, instance: object, owner: object = None) -> "Compiled":
        """With this, `help` takes it for a function, and shows its arguments."""
        return self

    @cached_property
    def callee(self) -> Any:
        return make_callee(self.function, self.inlined)

    def fingerprint(self, known: Known) -> str:
        return str(self.callee.cache.fingerprint(known))


class _Inline(Compiled):
    inlined = True

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


class _Kernel(Compiled):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self.by_kind: dict[Hashable, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.entry(*arguments)

    @cached_property
    def entry(self) -> Any:
        """The form that Python calls."""
        dispatcher = make_entry(self.function)
        plain = dispatcher.compile

        def compile(types: Any) -> Any:
            if types in dispatcher.overloads:  # Numba 0.58 asks again at each call with some types
                return plain(types)
            try:
                compiled = interruptibly(lambda: plain(types))
            except NumbaError as error:
                raise MagkError(_in_brief(self.function.__name__, error)) from error
            if not all(_is_plain(each.return_type) for each in dispatcher.nopython_signatures):
                del self.entry
                raise TypeError(
                    f"Python may not call {self.function.__name__}, which returns more than "
                    "numbers and plain tuples"
                )
            return compiled

        dispatcher.compile = compile
        return dispatcher


def _in_brief(name: str, error: Exception) -> str:
    """Numba's own message can run to pages, with the place at its end."""
    lines = [each for each in str(error).splitlines() if not each.startswith("Failed in nopython")]
    places = dict.fromkeys(re.findall(r'File "(?:.*[/\\])?(.*)", line (\d+)', str(error)))
    where = ", from ".join(map(":".join, places))
    return (
        f"numba cannot compile {name} at {where}. A kernel may allocate nothing, and each argument "
        f"must have the right type: {' '.join(lines).strip():.200}"
    )


def _is_plain(kind: Any) -> bool:
    """Numba runs Python code to build any other result, and crashes if Ctrl-C strikes in it."""
    if isinstance(kind, numba.types.Tuple | numba.types.UniTuple):
        return all(map(_is_plain, kind))
    return isinstance(kind, numba.types.Number | numba.types.Boolean | numba.types.NoneType)


@numba.extending.typeof_impl.register(Compiled)
def _type_of(value: Compiled, context: Any) -> Any:
    return numba.typeof(value.callee)
