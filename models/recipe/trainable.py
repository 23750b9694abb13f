"""Whisper's short window in PyTorch: the same frozen weights, and an adapter in each layer."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from spotter.speech.engines.graph import HEAD_WIDTH
from spotter.speech.engines.padding import Padding
from spotter.speech.engines.transformer import TAPS_BELOW_THE_TOP, KeyValues, layers_of
from spotter.speech.engines.weights import Weights, as_floats

_ADAPTER_WIDTH = 192
_ADAPTER_GAIN = 0.5
# At full strength the adapters fit the simulator, and do worse on real radio than at half.
_SHIPPED_STRENGTH = 0.5
_HIDDEN = -1e3
_HALF = torch.bfloat16


class Trainable(nn.Module):
    """Rows are clips x positions x width. `heard` says which positions of each clip are its own."""

    def __init__(self, weights: Weights, padding: Padding, seed: int) -> None:
        super().__init__()
        torch.manual_seed(seed)
        self._frozen = {
            name: torch.from_numpy(as_floats(weights, name))
            for name, values in weights.items()
            if values.ndim and not name.endswith("_scale")
        }
        for name in self._frozen:
            if name.endswith(("/weight", "/bias")):
                self._frozen[name] = self._frozen[name].to(_HALF)
        self._padding = padding
        self.token_count = len(weights["decoder/embeddings/weight"])
        self._encoder, self._decoder = (layers_of(weights, e) for e in ("encoder", "decoder"))
        width = len(weights["encoder/layer_norm/beta"])
        self.adapters = nn.ModuleList(
            nn.Sequential(
                nn.Linear(width, _ADAPTER_WIDTH), nn.GELU(), nn.Linear(_ADAPTER_WIDTH, width)
            )
            for _ in self._encoder
        )
        for adapter in self.adapters:  # so that it begins as Whisper itself
            nn.init.zeros_(adapter[2].weight)
            nn.init.zeros_(adapter[2].bias)

    def encode(self, mels: Tensor, heard: Tensor) -> list[Tensor]:
        """What the phone head reads, which ends with the encoder's output."""
        sound = mels.to(_HALF)
        for stride in (1, 2):
            taps, bias = self._of(f"encoder/conv{stride}", "weight", "bias")
            sound = functional.gelu(functional.conv1d(sound, taps, bias, stride, 1))
        rows = sound.mT.contiguous() + self._positions("encoder", heard.shape[1])
        tapped = []
        for at, layer in enumerate(self._encoder):
            if len(self._encoder) - at in TAPS_BELOW_THE_TOP:
                tapped.append(functional.layer_norm(rows, rows.shape[-1:]))
            own = self._heads(self._opened(rows, f"{layer}/self_attention"), 3)
            attended = _attend(*own, heard, self._padding.for_encoder[at])
            rows = rows + self._linear(attended, f"{layer}/self_attention/linear_1")
            normed = self._norm(rows, f"{layer}/ffn").to(_HALF)
            with torch.autocast("cpu", _HALF):
                adapted = _ADAPTER_GAIN * self.adapters[at](normed)
            rows = rows + (self._feed_forward(normed, layer) + adapted)
        return [*tapped, self._norm(rows, "encoder")]

    def logits(self, encoded: Tensor, heard: Tensor, tokens: Tensor, wanted: Tensor) -> Tensor:
        """For what follows each `wanted` token."""
        encoded = encoded.to(_HALF)
        rows = self._frozen["decoder/embeddings/weight"][tokens]
        rows = rows + self._positions("decoder", tokens.shape[1])
        later = torch.full((tokens.shape[1],) * 2, _HIDDEN, dtype=_HALF).triu(1)
        for layer, beyond in zip(self._decoder, self._padding.for_decoder, strict=True):
            own = self._heads(self._opened(rows, f"{layer}/self_attention"), 3)
            attended = _attended(*own, later)
            rows = rows + self._linear(attended, f"{layer}/self_attention/linear_1")
            queries = self._heads(self._opened(rows, f"{layer}/attention"), 1)
            memory = self._heads(self._linear(encoded, f"{layer}/attention/linear_1"), 2)
            attended = _attend(*queries, *memory, heard, beyond)
            rows = rows + self._linear(attended, f"{layer}/attention/linear_2")
            rows = rows + self._feed_forward(self._norm(rows, f"{layer}/ffn").to(_HALF), layer)
        normed = self._norm(rows[wanted], "decoder").to(_HALF)
        return functional.linear(normed, self._frozen["decoder/projection/weight"]).float()

    def export(self, out: Path) -> None:
        """In the form of Whisper's own int8 layers."""
        arrays = {}
        for layer, adapter in zip(self._encoder, self.adapters, strict=True):
            gains = 1, _ADAPTER_GAIN * _SHIPPED_STRENGTH
            for at, (linear, gain) in enumerate(zip(adapter[::2], gains, strict=True)):
                weight, bias = (gain * each.detach().numpy() for each in linear.parameters())
                scales = 127 / np.maximum(np.abs(weight).max(axis=1), 1e-6)
                name = f"{layer}/adapter/linear_{at}"
                arrays[f"{name}/weight"] = np.rint(weight * scales[:, np.newaxis]).astype(np.int8)
                arrays |= {f"{name}/weight_scale": scales, f"{name}/bias": bias}
        np.savez_compressed(out, **arrays)

    def _of(self, name: str, *parts: str) -> list[Tensor]:
        return [self._frozen[f"{name}/{part}"] for part in parts]

    def _positions(self, stack: str, count: int) -> Tensor:
        return self._frozen[f"{stack}/position_encodings/encodings"][:count]

    def _norm(self, rows: Tensor, block: str) -> Tensor:
        gain_and_bias = self._of(f"{block}/layer_norm", "gamma", "beta")
        return functional.layer_norm(rows, rows.shape[-1:], *gain_and_bias)

    def _linear(self, rows: Tensor, name: str) -> Tensor:
        return functional.linear(rows, *self._of(name, "weight", "bias"))

    def _opened(self, rows: Tensor, block: str) -> Tensor:
        return self._linear(self._norm(rows, block).to(_HALF), f"{block}/linear_0")

    def _feed_forward(self, normed: Tensor, layer: str) -> Tensor:
        wide = functional.gelu(self._linear(normed, f"{layer}/ffn/linear_0"))
        return self._linear(wide, f"{layer}/ffn/linear_1")

    @staticmethod
    def _heads(rows: Tensor, part_count: int) -> Sequence[Tensor]:
        parts = rows.unflatten(2, (part_count, -1, HEAD_WIDTH)).unbind(2)
        return [part.transpose(1, 2) for part in parts]


def _attend(
    queries: Tensor, keys: Tensor, values: Tensor, heard: Tensor, beyond: KeyValues
) -> Tensor:
    def with_padding(own: Tensor, entries: np.ndarray) -> Tensor:
        padding = torch.from_numpy(entries).to(_HALF).expand(len(own), -1, -1, -1)
        return torch.cat([own, padding], dim=2)

    hidden = (~heard * _HIDDEN).to(_HALF)[:, None, :, None].expand(-1, keys.shape[1], -1, -1)
    keys, values = with_padding(keys, beyond.keys), with_padding(values, beyond.values)
    bias = with_padding(hidden, beyond.log_counts).mT
    return _attended(queries, keys, values, bias)


def _attended(queries: Tensor, keys: Tensor, values: Tensor, bias: Tensor) -> Tensor:
    """Written out, since PyTorch's own is three times slower at these lengths."""
    attention = ((queries * HEAD_WIDTH**-0.5) @ keys.mT + bias).softmax(-1)
    return (attention @ values).transpose(1, 2).flatten(2)
