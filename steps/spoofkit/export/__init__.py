"""A model directory to ONNX."""

__all__: list[str] = []
