"""SmolLM2 as a model folder, which loads in a moment where its GGUF file takes most of a minute.

`python -m tests.smollm2` prints the folder.
"""

import tempfile
from pathlib import Path

from tests import assets

FOLDER = assets.ROOT / ".cache/smollm2"


def folder():
    if not FOLDER.exists():
        with tempfile.TemporaryDirectory(dir=FOLDER.parent) as scratch:
            converted = Path(scratch, "model")
            _convert(converted)
            # Another test process may have finished first.
            if not FOLDER.exists():
                converted.rename(FOLDER)
    return FOLDER


def _convert(target):
    import torch
    from transformers import AutoModelForCausalLM, AutoTokenizer, LlamaConfig, LlamaForCausalLM

    source, name = assets.SMOLLM2.parent, assets.SMOLLM2.name
    loaded = AutoModelForCausalLM.from_pretrained(source, gguf_file=name, dtype=torch.float32)
    settings = loaded.config.to_dict()
    settings.pop("quantization_config", None)
    # transformers will not save a model that it read from GGUF.
    plain = LlamaForCausalLM(LlamaConfig(**settings))
    plain.load_state_dict(loaded.state_dict())
    plain.save_pretrained(target)
    AutoTokenizer.from_pretrained(source, gguf_file=name).save_pretrained(target)


if __name__ == "__main__":
    print(folder())
