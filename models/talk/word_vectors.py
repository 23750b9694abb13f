"""A short vector for each common English word, so that words never trained on mean something."""

from collections.abc import Iterable

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer

REPOSITORY = "Xenova/all-MiniLM-L6-v2"
COMMON_WORDS = 12_000
SIZE = 48
SCALE = 32  # of the stored int8 values


def word_vectors(extra_words: Iterable[str]) -> tuple[list[str], np.ndarray]:
    tokenizer = Tokenizer.from_file(hf_hub_download(REPOSITORY, "tokenizer.json"))
    tokenizer.enable_padding()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    model = onnxruntime.InferenceSession(hf_hub_download(REPOSITORY, "onnx/model.onnx"), options)
    ranks = tokenizer.get_vocab()
    by_frequency = [word for word in sorted(ranks, key=ranks.get) if word.isalpha()]
    common = [word for word in by_frequency if word.isascii()][:COMMON_WORDS]
    own = sorted(set(extra_words))
    words = list(dict.fromkeys([*own, *common]))
    means = []
    for start in range(0, len(words), 256):
        encoded = tokenizer.encode_batch(words[start : start + 256])
        ids = np.array([each.ids for each in encoded])
        mask = np.array([each.attention_mask for each in encoded])
        feed = {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids}
        states = model.run(None, feed)[0]
        means.append((states * mask[..., None]).sum(axis=1) / mask.sum(axis=1, keepdims=True))
    vectors = np.concatenate(means)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    vectors -= vectors[: len(own)].mean(axis=0)
    # The directions in which radio talk's own words differ most.
    vectors = vectors @ np.linalg.svd(vectors[: len(own)], full_matrices=False)[2][:SIZE].T
    scaled = SCALE * vectors / vectors[: len(own)].std()
    return words, np.clip(np.round(scaled), -127, 127).astype(np.int8)
