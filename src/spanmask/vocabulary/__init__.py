"""From each tokenizer format to the bytes of each token id."""

from spanmask.vocabulary.vocabulary import Vocabulary

__all__ = ["Vocabulary"]
