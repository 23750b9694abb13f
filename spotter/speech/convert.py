"""Turns a Hugging Face Whisper checkpoint into an int8 CTranslate2 model, without PyTorch."""

import json
import shutil
import sys
from pathlib import Path
from typing import Any, cast

import numpy as np
from ctranslate2.specs import WhisperSpec
from ctranslate2.specs.model_spec import index_spec
from numpy.typing import NDArray
from safetensors import safe_open

from spotter.speech.engines.weights import read_weights

_TIMESTAMP_STEP_S = 0.02


class _Checkpoint:
    def __init__(self, path: Path) -> None:
        self._file = cast(Any, safe_open(path, framework="numpy"))
        self._names = set(self._file.keys())

    def tensor(self, name: str) -> NDArray[np.float32]:
        return np.asarray(self._file.get_tensor(f"model.{name}"), dtype=np.float32)

    def fill_linear(self, spec: Any, *names: str) -> None:
        """Several names are fused into one layer. The key projection has no bias."""
        weights = [self.tensor(f"{name}.weight") for name in names]
        spec.weight = np.concatenate(weights)
        spec.bias = np.concatenate(
            [
                self.tensor(f"{name}.bias")
                if f"model.{name}.bias" in self._names
                else np.zeros(len(weight), np.float32)
                for name, weight in zip(names, weights, strict=True)
            ]
        )

    def fill_norm(self, spec: Any, name: str) -> None:
        spec.gamma = self.tensor(f"{name}.weight")
        spec.beta = self.tensor(f"{name}.bias")

    def fill_stack(self, spec: Any, name: str) -> None:
        spec.position_encodings.encodings = self.tensor(f"{name}.embed_positions.weight")
        self.fill_norm(spec.layer_norm, f"{name}.layer_norm")
        for index, layer in enumerate(spec.layer):
            prefix = f"{name}.layers.{index}"
            own, attention = f"{prefix}.self_attn", layer.self_attention
            self.fill_norm(attention.layer_norm, f"{own}_layer_norm")
            self.fill_linear(attention.linear[0], *(f"{own}.{part}_proj" for part in "qkv"))
            self.fill_linear(attention.linear[1], f"{own}.out_proj")
            self.fill_norm(layer.ffn.layer_norm, f"{prefix}.final_layer_norm")
            self.fill_linear(layer.ffn.linear_0, f"{prefix}.fc1")
            self.fill_linear(layer.ffn.linear_1, f"{prefix}.fc2")
            if name == "decoder":
                cross, attention = f"{prefix}.encoder_attn", layer.attention
                self.fill_norm(attention.layer_norm, f"{cross}_layer_norm")
                self.fill_linear(attention.linear[0], f"{cross}.q_proj")
                self.fill_linear(attention.linear[1], f"{cross}.k_proj", f"{cross}.v_proj")
                self.fill_linear(attention.linear[2], f"{cross}.out_proj")


def _fill_from_checkpoint(spec: Any, path: Path) -> None:
    checkpoint = _Checkpoint(path)
    checkpoint.fill_linear(spec.encoder.conv1, "encoder.conv1")
    checkpoint.fill_linear(spec.encoder.conv2, "encoder.conv2")
    checkpoint.fill_stack(spec.encoder, "encoder")
    checkpoint.fill_stack(spec.decoder, "decoder")
    embeddings = checkpoint.tensor("decoder.embed_tokens.weight")
    spec.decoder.embeddings.weight = spec.decoder.projection.weight = embeddings


def _fill_from_half_size(spec: Any, path: Path) -> None:
    for name, values in read_weights(path).items():
        if values.ndim:  # the rest are settings, which the spec has already
            layer, _, key = name.rpartition("/")
            setattr(index_spec(spec, layer), key, values.astype(np.float32))


def convert(checkpoint_dir: Path, model_dir: Path, half_size: Path | None = None) -> None:
    """`half_size` is a float16 CTranslate2 model.bin, to stand in for model.safetensors."""
    shape, generation, tokenizer = (
        json.loads((checkpoint_dir / name).read_text("utf-8"))
        for name in ("config.json", "generation_config.json", "tokenizer.json")
    )
    spec = WhisperSpec(
        shape["encoder_layers"],
        shape["encoder_attention_heads"],
        shape["decoder_layers"],
        shape["decoder_attention_heads"],
    )
    if half_size:
        _fill_from_half_size(spec, half_size)
    else:
        _fill_from_checkpoint(spec, checkpoint_dir / "model.safetensors")

    ids = tokenizer["model"]["vocab"] | {t["content"]: t["id"] for t in tokenizer["added_tokens"]}
    tokens = sorted(ids, key=ids.get)
    missing = shape["vocab_size"] - len(tokens)
    spec.register_vocabulary(tokens + [f"<|{n * _TIMESTAMP_STEP_S:.2f}|>" for n in range(missing)])
    spec.config.suppress_ids = generation["suppress_tokens"]
    spec.config.suppress_ids_begin = generation["begin_suppress_tokens"]
    spec.config.lang_ids = sorted(generation.get("lang_to_id", {}).values())
    last_layer = shape["decoder_layers"] - 1
    spec.config.alignment_heads = generation.get("alignment_heads") or [
        (last_layer, head) for head in range(shape["decoder_attention_heads"])
    ]
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(model_dir))
    for name in ("tokenizer.json", "preprocessor_config.json"):
        if (checkpoint_dir / name).exists():
            shutil.copyfile(checkpoint_dir / name, model_dir / name)


if __name__ == "__main__":
    convert(*map(Path, sys.argv[1:]))
