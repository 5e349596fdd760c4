"""Flags from a model of settings: one for each field, with its type, default, limits and help."""

import re

from cyclopts import Parameter


def flags(*but: str) -> Parameter:
    """Annotates a command's parameter, whose `model_fields_set` then says which were given.

    A value may begin with a hyphen, as in --start -33.9,151.2,50.
    """
    return Parameter(
        name="*", allow_leading_hyphen=True, parse=re.compile(f"^(?!({'|'.join(but)})$)")
    )
