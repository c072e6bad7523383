"""Trains as examples/char-transformer.js does, in one process on all ranks' passages, and prints every step's loss.

compare-char-transformer.mjs runs this, and hands it the text and the initial weights as JSON on standard input.
"""
import json
import sys

import torch
from pytorch_models import Decoder

job = json.load(sys.stdin)
torch.set_num_threads(1)
ids, context, batch = torch.tensor(job["ids"]), job["context"], job["batch"]
model = Decoder(job["vocabulary"], context, width=64)
with torch.no_grad():
    for name, parameter in model.named_parameters():
        parameter.copy_(torch.tensor(job["weights"][name]).view_as(parameter))

optimizer = torch.optim.AdamW(model.parameters(), lr=0.001)
for step in range(job["steps"]):
    starts = (step * batch + torch.arange(batch)) * 7919 % (len(ids) - context)
    passages = ids[starts[:, None] + torch.arange(context + 1)]
    loss = torch.nn.functional.cross_entropy(model(passages[:, :-1]).transpose(1, 2), passages[:, 1:])
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    print(loss.item())
