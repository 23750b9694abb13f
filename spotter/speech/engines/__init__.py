"""The arithmetic of a Whisper model: on ONNX Runtime for processors, on CTranslate2 otherwise."""
