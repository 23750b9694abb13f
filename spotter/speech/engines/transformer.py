"""Whisper's encoder and decoder on ONNX Runtime, with what they attend to open to the caller."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spotter.speech.engines.base import Floats
from spotter.speech.engines.graph import HEAD_WIDTH, Graph, Value
from spotter.speech.engines.shrunk import Shrunk
from spotter.speech.engines.weights import Weights, as_floats

_HIDDEN = np.float32(-1e9)
TAPS_BELOW_THE_TOP = (4, 2)  # the encoder layers whose input the phone head reads

Mask = NDArray[np.bool_]
_ALL = np.ones((1, 1), bool)


@dataclass(frozen=True, slots=True)
class KeyValues:
    """What one layer attends to. Each array is heads x positions x its own width."""

    keys: Floats
    values: Floats
    log_counts: Floats  # of the positions that each one stands for; its width is 1

    @staticmethod
    def plain(keys: Floats, values: Floats) -> "KeyValues":
        return KeyValues(keys, values, np.zeros((*keys.shape[:2], 1), np.float32))

    @staticmethod
    def joined(parts: Sequence["KeyValues"]) -> "KeyValues":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.keys, part.values, part.log_counts) for part in parts), strict=True)
        return KeyValues(*(np.concatenate(column, axis=1) for column in columns))


@dataclass(frozen=True, slots=True)
class DecoderPass:
    logits: Floats  # wanted rows x vocabulary
    looked_at: Floats  # rows x audio positions, by the heads that follow the speech
    past: list[Floats]  # keys and values of all the tokens so far, layer by layer


class Transformer:
    def __init__(
        self,
        weights: Weights,
        shrunk: Shrunk,
        alignment_heads: Sequence[Sequence[int]],
        threads: int,
    ) -> None:
        self.band_count = weights["encoder/conv1/weight"].shape[1]
        self._audio_positions = as_floats(weights, "encoder/position_encodings/encodings")
        self._text_positions = as_floats(weights, "decoder/position_encodings/encodings")
        self._embeddings = np.array(weights["decoder/embeddings/weight"])
        self._embedding_scales = np.array(weights["decoder/embeddings/weight_scale"])
        self._head_count = int(weights["encoder/num_heads"])
        self._decoder_depth = len(layers_of(weights, "decoder"))
        self._encoder_depth = len(layers_of(weights, "encoder"))
        self._width = self._audio_positions.shape[1]
        encoder, cross, decoder = (Graph(weights, shrunk) for _ in range(3))
        self._encoded = _build_encoder(encoder, self._width)
        self._encoder = encoder.session(self._encoded, threads)
        self._cross = cross.session(_build_cross_memory(cross), threads)
        self._decoder = decoder.session(_build_decoder(decoder, alignment_heads), threads)
        self._nothing = np.zeros((self._head_count, 0, HEAD_WIDTH), np.float32)

    def encode(self, mel: Floats, beyond: Sequence[KeyValues]) -> Floats:
        """Positions x features. `beyond` stands for the rest of the window."""
        return self._encode(mel, beyond, self._encoded[:1], is_adapted=True)[0]

    def memory_of(self, features: Floats) -> list[KeyValues]:
        """What the decoder attends to."""
        output = np.ascontiguousarray(features[:, -self._width :])
        return _memories(self._cross.run(None, {"encoded": output}))

    def encode_whole(self, mel: Floats) -> tuple[list[KeyValues], list[KeyValues]]:
        """The encoder's own memory of a full window, and the decoder's. It uses no adapters."""
        empty = [KeyValues.plain(self._nothing, self._nothing)] * self._encoder_depth
        features, *own = self._encode(mel, empty, self._encoded, is_adapted=False)
        return _memories(own), self.memory_of(features)

    def _encode(
        self, mel: Floats, beyond: Sequence[KeyValues], wanted: list[Value], is_adapted: bool
    ) -> list[Floats]:
        count = mel.shape[1] // 2
        feed = {"mel": mel[np.newaxis], "positions": self._audio_positions[:count]}
        feed["adapter_gain"] = np.array(is_adapted, np.float32)
        for index, memory in enumerate(beyond):
            counts = np.pad(memory.log_counts, ((0, 0), (count, 0), (0, 0)))
            feed |= _feed(index, KeyValues(memory.keys, memory.values, counts))
        return list(self._encoder.run(wanted, feed))

    def step(
        self,
        tokens: Sequence[int],
        positions: Sequence[int],
        past: Sequence[Floats],
        sees_text: Mask,  # rows x (past + rows)
        audio: Sequence[KeyValues],
        wanted_rows: Sequence[int] | None = None,
        sees_audio: Mask = _ALL,  # rows x audio positions
    ) -> DecoderPass:
        ids = list(tokens)
        embedded = self._embeddings[ids] / self._embedding_scales[ids, np.newaxis]
        feed = {
            "rows": embedded + self._text_positions[list(positions)],
            "text_mask": ~sees_text * _HIDDEN,
            "audio_mask": ~sees_audio * _HIDDEN,
            "wanted": np.array(range(len(ids)) if wanted_rows is None else wanted_rows, np.int64),
        }
        for index, memory in enumerate(audio):
            feed |= _feed(index, memory)
        for index, part in enumerate(past or [self._nothing] * (2 * self._decoder_depth)):
            feed[f"past{index}"] = part
        logits, looked_at, *present = self._decoder.run(None, feed)
        return DecoderPass(logits, looked_at, present)


def _memories(keys_and_values: Sequence[Floats]) -> list[KeyValues]:
    return list(map(KeyValues.plain, keys_and_values[::2], keys_and_values[1::2]))


def _feed(index: int, memory: KeyValues) -> dict[str, Floats]:
    return {
        f"keys{index}": memory.keys,
        f"values{index}": memory.values,
        f"log_counts{index}": memory.log_counts.reshape(len(memory.keys), 1, -1),
    }


def layers_of(weights: Weights, stack: str) -> list[str]:
    count = sum(n.startswith(stack) and n.endswith("ffn/linear_0/weight") for n in weights)
    return [f"{stack}/layer_{index}" for index in range(count)]


class _Stack:
    """The rows as they pass through the layers."""

    def __init__(self, graph: Graph, rows: Value) -> None:
        self.rows = rows
        self._graph = graph
        self._zero_points = graph.zero_points(rows)

    def project(self, block: str, part_count: int) -> list[Value]:
        graph = self._graph
        normed = graph.quantise(graph.norm(self.rows, f"{block}/layer_norm"), self._zero_points)
        return graph.heads(graph.linear(normed, f"{block}/linear_0"), part_count)

    def add(self, rows: Value, layer: str) -> None:
        graph = self._graph
        change = graph.linear(graph.quantise(rows, self._zero_points), layer)
        self.rows = graph.op("Add", self.rows, change)

    def feed_forward(self, layer: str, adapter_gain: Value = "") -> None:
        """An adapter is a narrow block of the same kind, beside Whisper's own."""
        graph = self._graph
        normed = graph.quantise(graph.norm(self.rows, f"{layer}/ffn/layer_norm"), self._zero_points)

        def change_by(block: str) -> Value:
            bias = as_floats(graph.weights, f"{block}/linear_0/bias")
            wide = graph.runtime_op("BiasGelu", graph.product(normed, f"{block}/linear_0"), bias)
            return graph.linear(graph.quantise(wide, self._zero_points), f"{block}/linear_1")

        self.rows = graph.op("Add", self.rows, change_by(f"{layer}/ffn"))
        if f"{layer}/adapter/linear_0/weight" in graph.weights:
            change = graph.op("Mul", change_by(f"{layer}/adapter"), adapter_gain)
            self.rows = graph.op("Add", self.rows, change)


def _build_encoder(graph: Graph, width: int) -> list[Value]:
    """The features, which end with the encoder's output; then each layer's keys and values."""
    sound = graph.input("mel")
    for stride in (1, 2):
        taps, bias = (
            as_floats(graph.weights, f"encoder/conv{stride}/{part}") for part in ("weight", "bias")
        )
        sound = graph.op("Conv", sound, taps, bias, pads=[1, 1], strides=[stride])
        sound = graph.runtime_op("Gelu", sound)
    frames = graph.op("Transpose", graph.op("Squeeze", sound, [0]), perm=[1, 0])
    stack = _Stack(graph, graph.op("Add", frames, graph.input("positions")))
    adapter_gain = graph.input("adapter_gain")
    own, tapped = [], []
    layers = layers_of(graph.weights, "encoder")
    for index, layer in enumerate(layers):
        if len(layers) - index in TAPS_BELOW_THE_TOP:
            tapped.append(graph.standardise(stack.rows, width))
        queries, keys, values = stack.project(f"{layer}/self_attention", 3)
        own += [keys, values]
        keys = graph.op("Concat", keys, graph.input(f"keys{index}"), axis=1)
        values = graph.op("Concat", values, graph.input(f"values{index}"), axis=1)
        attention = graph.attention(queries, keys, graph.input(f"log_counts{index}"))
        stack.add(graph.attended(attention, values), f"{layer}/self_attention/linear_1")
        stack.feed_forward(layer, adapter_gain)
    output = graph.norm(stack.rows, "encoder/layer_norm")
    return [graph.op("Concat", *tapped, output, axis=1), *own]


def _build_cross_memory(graph: Graph) -> list[Value]:
    """Each decoder layer's keys and values for the encoder's output."""
    output = graph.input("encoded")
    encoded = graph.quantise(output, graph.zero_points(output))
    for_decoder = []
    for layer in layers_of(graph.weights, "decoder"):
        for_decoder += graph.heads(graph.linear(encoded, f"{layer}/attention/linear_1"), 2)
    return for_decoder


def _build_decoder(graph: Graph, alignment_heads: Sequence[Sequence[int]]) -> list[Value]:
    stack = _Stack(graph, graph.input("rows"))
    text_mask, audio_mask = graph.input("text_mask"), graph.input("audio_mask")
    present, aligned = [], []
    for index, layer in enumerate(layers_of(graph.weights, "decoder")):
        queries, keys, values = stack.project(f"{layer}/self_attention", 3)
        keys = graph.op("Concat", graph.input(f"past{2 * index}"), keys, axis=1)
        values = graph.op("Concat", graph.input(f"past{2 * index + 1}"), values, axis=1)
        present += [keys, values]
        attention = graph.attention(queries, keys, text_mask)
        stack.add(graph.attended(attention, values), f"{layer}/self_attention/linear_1")

        (queries,) = stack.project(f"{layer}/attention", 1)
        keys, values, log_counts = (
            graph.input(f"{name}{index}") for name in ("keys", "values", "log_counts")
        )
        attention = graph.attention(queries, keys, graph.op("Add", log_counts, audio_mask))
        if heads := [head for depth, head in alignment_heads if depth == index]:
            aligned.append(graph.op("Gather", attention, heads))
        stack.add(graph.attended(attention, values), f"{layer}/attention/linear_2")
        stack.feed_forward(layer)
    wanted = graph.op("Gather", stack.rows, graph.input("wanted", np.int64))
    normed = graph.norm(wanted, "decoder/layer_norm")
    logits = graph.product(graph.quantise(normed, graph.zero_points(normed)), "decoder/projection")
    looked_at = graph.op("ReduceMean", graph.op("Concat", *aligned, axis=0), axes=[0], keepdims=0)
    return [logits, looked_at, *present]
