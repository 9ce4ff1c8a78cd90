"""Let a model think freely, and then answer by a schema.

python examples/think_then_answer.py HuggingFaceTB/SmolLM2-135M-Instruct
"""

import sys

from transformers import AutoModelForCausalLM, AutoTokenizer

import spanmask
from spanmask import compose
from spanmask.integrations.transformers import LogitsProcessor

ANSWER = {
    "type": "object",
    "properties": {"apples": {"type": "integer", "minimum": 0, "maximum": 99}},
    "required": ["apples"],
    "additionalProperties": False,
}
QUESTION = "I have 3 apples and buy 4 more. How many have I now? Think, then answer in JSON."
BUDGET = 96

grammar = compose.sequence(
    compose.marker("<think>"),
    compose.text_until("</think>"),
    compose.repeat("\n", at_most=2),
    spanmask.Grammar.from_json_schema(ANSWER),
)

tokenizer = AutoTokenizer.from_pretrained(sys.argv[1])
model = AutoModelForCausalLM.from_pretrained(sys.argv[1])
constraint = spanmask.compile(grammar, spanmask.Vocabulary.from_huggingface(tokenizer))
prompt = tokenizer.apply_chat_template(
    [{"role": "user", "content": QUESTION}], add_generation_prompt=True, return_tensors="pt"
)
# With a budget, the processor ends the thought in time for the answer.
processor = LogitsProcessor(constraint, max_new_tokens=BUDGET)
output = model.generate(**prompt, max_new_tokens=BUDGET, logits_processor=[processor])
print(tokenizer.decode(output[0, prompt["input_ids"].shape[1] :]))
