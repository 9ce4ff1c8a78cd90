"""The public `Grammar`: a constructor for each format, over the lowered form."""

from __future__ import annotations

import hashlib
import pickle
from functools import cached_property
from typing import Any

from spanmask import _native
from spanmask.grammar.form import Form
from spanmask.limits import Limits


class Grammar:
    """A language of outputs. Immutable, and independent of any vocabulary."""

    def __init__(self, form: Form, limits: Limits) -> None:
        """Internal: use a `from_*` constructor."""
        self._form = form
        self._limits = limits
        self._native = _native.Grammar(form, limits)

    def __reduce__(self) -> tuple[Any, ...]:
        return Grammar, (self._form, self._limits)

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(pickle.dumps((self._form, self._limits))).digest()
