"""The HTTP service and its page. It only calls `Detector`.

Start at `routes`. `access` says who may ask, and `uploads` how much.
"""

__all__: list[str] = []
