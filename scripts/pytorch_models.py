"""The models that are compared with PyTorch besides torchvision's, each with the layers that its kind brings."""
import torch
from torch import nn
from torch.nn import functional

CLASSES = 10
VOCABULARY = 50
TOKENS = 12


class Assorted(nn.Module):
    """Layers that the torchvision models lack, and a batch size that the exporter bakes into shapes."""

    def __init__(self):
        super().__init__()
        self.image = nn.Sequential(
            nn.Conv2d(3, 8, 3, padding=2, dilation=2, padding_mode="reflect"), nn.GroupNorm(2, 8), nn.SiLU(),
            nn.AvgPool2d(3, 2, 1), nn.ZeroPad2d((1, 1, 1, 2)), nn.Conv2d(8, 16, (4, 3), groups=2),
            nn.MaxPool2d(8), nn.PReLU(16),
        )
        self.token = nn.Parameter(torch.randn(1, 1, 16))
        self.attention = nn.TransformerEncoderLayer(16, 2, 32, 0.0, "gelu", batch_first=True)
        self.head = nn.Sequential(nn.Linear(16, 12), nn.BatchNorm1d(12), nn.Hardswish(), nn.Linear(12, CLASSES))

    def forward(self, x):
        x = self.image(x).flatten(2).transpose(1, 2)
        x = self.attention(torch.cat([self.token.expand(x.size(0), -1, -1), x], 1))
        return self.head(x[:, 0] + x[:, 1::2].mean(1))


class Block(nn.Module):
    """Attention and a feed-forward layer, under the names of Sealring's built-in transformer."""

    def __init__(self, width, heads):
        super().__init__()
        self.heads, self.size = heads, width // heads
        self.norm1, self.norm2 = nn.LayerNorm(width), nn.LayerNorm(width)
        self.query, self.key, self.value, self.output = (nn.Linear(width, width) for _ in range(4))
        self.up, self.down = nn.Linear(width, 4 * width), nn.Linear(4 * width, width)

    def forward(self, x, masked):
        normal = self.norm1(x)
        query, key, value = (
            layer(normal).view(x.size(0), x.size(1), self.heads, self.size)
            for layer in (self.query, self.key, self.value)
        )
        shares = masked(torch.einsum("bqhd,bkhd->bhqk", query, key) / self.size**0.5).softmax(-1)
        x = x + self.output((shares @ value.transpose(1, 2)).transpose(1, 2).flatten(2))
        return x + self.down(functional.gelu(self.up(self.norm2(x))))


class Decoder(nn.Module):
    """A small GPT: causal attention, and the embedding tied to the output."""

    def __init__(self, vocabulary=VOCABULARY, context=16, width=32, heads=4, layers=2):
        super().__init__()
        self.embedding, self.position = nn.Embedding(vocabulary, width), nn.Embedding(context, width)
        self.blocks = nn.ModuleList(Block(width, heads) for _ in range(layers))
        self.norm = nn.LayerNorm(width)
        self.head = nn.Linear(width, vocabulary, bias=False)
        self.head.weight = self.embedding.weight
        self.register_buffer("seen", torch.ones(context, context).tril())

    def forward(self, tokens):
        length = tokens.size(1)
        x = self.embedding(tokens) + self.position(torch.arange(length))
        for block in self.blocks:
            x = block(x, lambda scores: scores.masked_fill(self.seen[:length, :length] == 0, float("-inf")))
        return self.head(self.norm(x))


class Classifier(nn.Module):
    """In the manner of BERT: three integer inputs, a mask over padding, and a head on the first token."""

    def __init__(self, width=32):
        super().__init__()
        self.word, self.kind = nn.Embedding(VOCABULARY, width), nn.Embedding(2, width)
        self.position = nn.Parameter(torch.randn(TOKENS, width))
        self.norm = nn.LayerNorm(width, eps=1e-12)
        self.blocks = nn.ModuleList(Block(width, 4) for _ in range(2))
        self.head = nn.Sequential(nn.Linear(width, width), nn.Tanh(), nn.Linear(width, CLASSES))

    def forward(self, input_ids, attention_mask, token_type_ids):
        x = self.norm(self.word(input_ids) + self.kind(token_type_ids) + self.position)
        penalty = (1 - attention_mask[:, None, None, :].to(x.dtype)) * -10000
        for block in self.blocks:
            x = block(x, lambda scores: scores + penalty)
        return self.head(x[:, 0])


def stage(inputs, outputs):
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU())


class UNet(nn.Module):
    """Four levels, each of which comes back up in another way."""

    def __init__(self):
        super().__init__()
        self.down = nn.ModuleList(stage(a, b) for a, b in [(3, 4), (4, 8), (8, 8), (8, 16), (16, 16)])
        self.grow = nn.ModuleList([
            nn.Upsample(scale_factor=2), nn.PixelShuffle(2), nn.Upsample(scale_factor=2, mode="bilinear"),
            nn.ConvTranspose2d(8, 4, 3, 2, 1, output_padding=1),
        ])
        self.up = nn.ModuleList(stage(a, b) for a, b in [(32, 16), (12, 8), (16, 8), (8, 4)])
        self.head = nn.Conv2d(4, CLASSES, 1)

    def forward(self, x):
        levels = [self.down[0](x)]
        for down in self.down[1:]:
            levels.append(down(functional.max_pool2d(levels[-1], 2)))
        x = levels.pop()
        for grow, up in zip(self.grow, self.up):
            x = up(torch.cat([grow(x), levels.pop()], 1))
        return self.head(x)
