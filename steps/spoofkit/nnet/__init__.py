"""Networks, and the one trainer that they share.

A network is a subclass of `Network`, in a file of `_architectures` or in a user's own, and declares its options with
`option`. A loss is likewise a subclass of `Loss`, in `_losses`. docs/python.md has examples. Training starts at
`_trainer.Trainer`, and scoring at `_inference.Inference`.
"""

import typing as _typing

from spoofkit.base._faces import lazily as _lazily

if _typing.TYPE_CHECKING:
    from spoofkit.base._options import option
    from spoofkit.nnet._loss import Loss
    from spoofkit.nnet._network import Network

__all__ = ["Loss", "Network", "option"]
__getattr__, __dir__ = _lazily(__name__, "spoofkit.base._options", "spoofkit.nnet._network")
