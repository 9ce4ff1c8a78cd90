"""The wrappers of mistral-common, which comes with vLLM."""

import shutil

import pytest
from transformers import MistralCommonBackend
from vllm.tokenizers.mistral import MistralTokenizer

from spanmask import Vocabulary
from tests import assets


@pytest.mark.parametrize("wrapper", [MistralCommonBackend, MistralTokenizer])
def test_tekken(tmp_path, wrapper):
    shutil.copy(assets.TEKKEN, tmp_path / "tekken.json")
    tokenizer = wrapper.from_pretrained(str(tmp_path))
    assert Vocabulary.from_huggingface(tokenizer) == assets.vocabulary("tekken")
