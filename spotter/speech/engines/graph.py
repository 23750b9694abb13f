"""Builds an ONNX graph from the layers of an int8 transformer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
from numpy.typing import ArrayLike, NDArray
from onnx import NodeProto, TensorProto, ValueInfoProto, helper, numpy_helper

from spotter.speech.engines.shrunk import Shrunk, StoredMatrix
from spotter.speech.engines.weights import Weights, as_floats, without_overflow

HEAD_WIDTH = 64
_RUNTIME_OPS = "com.microsoft"
_INLINE_BYTES = 100_000  # larger arrays are handed to the runtime beside the graph
_FOLDER_KEY = "session.model_external_initializers_file_folder_path"
_ZERO_POINT = np.uint8(128)

Value = str  # the name of an edge in the graph


@dataclass(frozen=True, slots=True)
class Quantised:
    values: Value
    scales: Value


class Graph:
    """Activations are rows x width, or heads x rows x HEAD_WIDTH inside attention."""

    def __init__(self, weights: Weights, shrunk: Shrunk | None = None) -> None:
        self.weights = weights
        self._shrunk = shrunk or {}
        self._folder: Path | None = None  # of the matrices that the runtime is to read itself
        self._head_count = int(weights["encoder/num_heads"])
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []
        self._large: dict[str, NDArray[Any]] = {}
        self._inputs: list[ValueInfoProto] = []

    def input(self, name: str, dtype: type = np.float32) -> Value:
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        self._inputs.append(helper.make_tensor_value_info(name, kind, None))
        return name

    def op(self, kind: str, *inputs: Value | ArrayLike, **attributes: Any) -> Value:
        return self._node(kind, inputs, 1, attributes)[0]

    def runtime_op(self, kind: str, *inputs: Value | ArrayLike, **attributes: Any) -> Value:
        return self.op(kind, *inputs, domain=_RUNTIME_OPS, **attributes)

    def norm(self, rows: Value, name: str) -> Value:
        gain, bias = (as_floats(self.weights, f"{name}/{part}") for part in ("gamma", "beta"))
        return self.op("LayerNormalization", rows, gain, bias)

    def standardise(self, rows: Value, width: int) -> Value:
        return self.op("LayerNormalization", rows, np.ones(width, np.float32))

    def zero_points(self, rows: Value) -> Value:
        return self.op("Expand", _ZERO_POINT, self.op("Shape", rows, end=1))

    def quantise(self, rows: Value, zero_points: Value) -> Quantised:
        """A scale for each row: a few rows are far larger than the rest, and would drown them."""
        peaks = self.op("ReduceMax", self.op("Abs", rows), axes=[1])
        scales = self.op("Mul", peaks, np.float32(1 / 127))
        flat = self.op("Reshape", scales, [-1])
        return Quantised(self.op("QuantizeLinear", rows, flat, zero_points, axis=0), scales)

    def product(self, rows: Quantised, name: str) -> Value:
        """The layer without its bias. QGemm takes a matrix either way round, with no copy."""
        key = f"{name}/weight"
        matrix, shrunk_by = self._shrunk.get(key) or without_overflow(self.weights[key])
        steps = 1 / (self.weights[f"{name}/weight_scale"] * shrunk_by)
        left = (rows.values, np.float32(1), _ZERO_POINT)
        right = (self._constant(matrix), steps, np.zeros(len(steps), np.int8))
        unscaled = self.runtime_op("QGemm", *left, *right, transB=int(key not in self._shrunk))
        return self.op("Mul", unscaled, rows.scales)

    def linear(self, rows: Quantised, name: str) -> Value:
        return self.op("Add", self.product(rows, name), as_floats(self.weights, f"{name}/bias"))

    def heads(self, rows: Value, part_count: int) -> list[Value]:
        shaped = self.op("Reshape", rows, [0, part_count * self._head_count, HEAD_WIDTH])
        by_head = self.op("Transpose", shaped, perm=[1, 0, 2])
        return self._node("Split", [by_head], part_count, {}) if part_count > 1 else [by_head]

    def attention(self, queries: Value, keys: Value, bias: Value) -> Value:
        scaled = self.op("Mul", queries, np.float32(HEAD_WIDTH**-0.5))
        log_odds = self.runtime_op("FusedMatMul", scaled, keys, transB=1)
        return self.op("Softmax", self.op("Add", log_odds, bias))

    def attended(self, attention: Value, values: Value) -> Value:
        by_row = self.op("Transpose", self.op("MatMul", attention, values), perm=[1, 0, 2])
        return self.op("Reshape", by_row, [0, -1])

    def session(self, outputs: list[Value], threads: int) -> onnxruntime.InferenceSession:
        described = [helper.make_tensor_value_info(n, TensorProto.FLOAT, None) for n in outputs]
        model = helper.make_model(
            helper.make_graph(self._nodes, "whisper", self._inputs, described, self._constants),
            opset_imports=[helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME_OPS, 1)],
            ir_version=8,
        )
        large, self._large = self._large, {}  # the runtime keeps its own copy
        return open_session(model.SerializeToString(), threads, large, self._folder)

    def _node(self, kind: str, inputs: Any, count: int, attributes: dict[str, Any]) -> list[Value]:
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        outputs = [f"{kind}{len(self._nodes)}.{index}" for index in range(count)]
        self._nodes.append(helper.make_node(kind, names, outputs, **attributes))
        return outputs

    def _constant(self, values: ArrayLike | StoredMatrix) -> Value:
        name = f"constant{len(self._constants)}"
        if isinstance(values, StoredMatrix):
            self._folder = values.path.parent
            tensor = _external(name, np.dtype(np.int8), values.shape, values.path.name)
            tensor.external_data.add(key="offset", value=str(values.offset))
        else:
            array = np.array(values, np.int64) if isinstance(values, list) else np.asarray(values)
            if array.nbytes <= _INLINE_BYTES:
                tensor = numpy_helper.from_array(array, name)
            else:
                tensor = _external(name, array.dtype, array.shape, "memory")
                self._large[name] = array
        self._constants.append(tensor)
        return name


def _external(
    name: str, dtype: np.dtype[Any], shape: tuple[int, ...], location: str
) -> TensorProto:
    tensor = TensorProto(name=name, dims=shape, data_type=helper.np_dtype_to_tensor_dtype(dtype))
    tensor.data_location = TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value=location)
    return tensor


def open_session(
    model: bytes,
    threads: int,
    arrays: dict[str, NDArray[Any]] | None = None,
    folder: Path | None = None,
) -> onnxruntime.InferenceSession:
    onnxruntime.disable_telemetry_events()  # for builds that trace through Windows
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = 3
    options.enable_mem_pattern = False  # no two clips have the same length
    options.add_session_config_entry("session.force_spinning_stop", "1")  # idle costs nothing
    if folder:
        options.add_session_config_entry(_FOLDER_KEY, str(folder))
    if arrays:
        values = [onnxruntime.OrtValue.ortvalue_from_numpy(each) for each in arrays.values()]
        options.add_external_initializers(list(arrays), values)
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
