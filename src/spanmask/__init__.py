"""Grammar-constrained decoding: mask every token that cannot lead to valid output."""

from spanmask.errors import DeadEndError, GrammarError, LimitError, SpanmaskError, VocabularyError
from spanmask.limits import Limits

__all__ = [
    "DeadEndError",
    "GrammarError",
    "LimitError",
    "Limits",
    "SpanmaskError",
    "VocabularyError",
]
