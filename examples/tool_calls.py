"""Let a model call one of several tools in the middle of free text.

python examples/tool_calls.py HuggingFaceTB/SmolLM2-135M-Instruct
"""

import sys

from transformers import AutoModelForCausalLM, AutoTokenizer

import spanmask
from spanmask.integrations.transformers import LogitsProcessor

TOOLS = {"weather": {"city": {"type": "string"}}, "timer": {"minutes": {"type": "integer"}}}
CHAT = [
    {"role": "user", "content": "What is the weather in Oslo?"},
    {"role": "assistant", "content": 'Let me see. <call=weather>{"city": "Oslo"}</call> Done.'},
    {"role": "user", "content": "Set a timer for 5 minutes."},
    {"role": "assistant", "content": 'Let me see. <call=timer>{"minutes": 5}</call> Done.'},
    {"role": "user", "content": "What is the weather in Lima?"},
]

tags = []
for name, fields in TOOLS.items():
    schema = {"type": "object", "properties": fields, "required": [*fields]}
    arguments = {"type": "json_schema", "json_schema": schema | {"additionalProperties": False}}
    tags.append({"type": "tag", "begin": f"<call={name}>", "content": arguments, "end": "</call>"})
calls = {"type": "triggered_tags", "triggers": ["<call="], "tags": tags}
grammar = spanmask.Grammar.from_structural_tag({"type": "structural_tag", "format": calls})

tokenizer = AutoTokenizer.from_pretrained(sys.argv[1])
model = AutoModelForCausalLM.from_pretrained(sys.argv[1])
constraint = spanmask.compile(grammar, spanmask.Vocabulary.from_huggingface(tokenizer))
inputs = tokenizer.apply_chat_template(CHAT, add_generation_prompt=True, return_tensors="pt")
output = model.generate(**inputs, max_new_tokens=48, logits_processor=[LogitsProcessor(constraint)])
print(tokenizer.decode(output[0, inputs["input_ids"].shape[1] :]))
