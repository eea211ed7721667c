"""Networks, and the one trainer that they share.

A network is a subclass of `Network`, in a file of `architectures` or in a user's own, and declares its options with
`option`. A loss is likewise a subclass of `Loss`, in `losses`. docs/own_method.md has examples. Training starts at
`trainer.Trainer`, and scoring at `inference.Inference`.
"""

import typing as _typing

from spoofkit.base.lazy_import import lazy_exports as _lazy_exports

if _typing.TYPE_CHECKING:
    from spoofkit.base.options import option
    from spoofkit.nnet.loss import Loss
    from spoofkit.nnet.network import Network

__all__ = ["Loss", "Network", "option"]
__getattr__, __dir__ = _lazy_exports(__name__, "spoofkit.base.options", "spoofkit.nnet.network")
