"""Running, scoring and ranking policies: the `magk` command, and `evaluate`."""

from typing import TYPE_CHECKING

__all__ = ["evaluate"]

if TYPE_CHECKING:
    from magk_bench.running.evaluation import evaluate
else:

    def __getattr__(name: str) -> object:
        """Late, so that help is instant."""
        if name != "evaluate":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from magk_bench.running.evaluation import evaluate

        return evaluate

    def __dir__() -> list[str]:
        return [*globals(), *__all__]
