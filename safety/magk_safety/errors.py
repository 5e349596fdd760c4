"""The error of a filter that cannot promise safety."""

from magk_env.errors import MagkError


class NoGuaranteeError(MagkError, RuntimeError):
    """Gatekeeper cannot promise safety here, so it flies nothing."""
