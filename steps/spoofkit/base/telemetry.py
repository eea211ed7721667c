"""Switching off what our dependencies would report to their makers."""

import os

_SWITCHES = ("ORT_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY")


def switch_off_telemetry() -> None:
    """Call it before onnxruntime or huggingface_hub is imported. A user's own setting holds."""
    for name in _SWITCHES:
        os.environ.setdefault(name, "1")
