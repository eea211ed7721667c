"""From the names of an architecture and a loss, or a user's own files, to a network."""

from collections.abc import Mapping
from typing import Any

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import find_subclass, instantiate, load_module
from spoofkit.nnet.loss import Loss, ScoreLoss, build_loss
from spoofkit.nnet.network import Network
from spoofkit.nnet.settings import NetworkSettings


def build_network(settings: NetworkSettings, feat_dim: int, options: Mapping[str, Any] | None = None) -> Network:
    """Build an untrained network. `options` are those that the architecture and the loss declare."""
    module = load_module(settings.architecture, "spoofkit.nnet.architectures")
    options = dict(options or {})
    kind = find_subclass(module, Network, "encode")
    layers = options.get("input_layers", 1)
    layout = {"input_layers": layers, "layer_width": feat_dim // layers}
    # A user's class may have a meaning of its own for these names.
    layout = {name: value for name, value in layout.items() if getattr(kind, name, 1) == 1}
    network = instantiate(kind, options, settings, feat_dim, declared_options=options, **layout)
    remedy = "Set self.output = self.output_layer(SIZE)."
    if not hasattr(network, "output"):
        raise SpoofkitError(f"{module.__file__}: {kind.__name__} has no output. {remedy}")
    loss = next((layer for layer in network.output.modules() if isinstance(layer, Loss)), None)
    if loss is None:
        loss = build_loss(settings, options, 1)
        if not isinstance(loss, ScoreLoss):
            raise SpoofkitError(f"{module.__file__}: {settings.loss} needs the embeddings of {kind.__name__}. {remedy}")
    vars(network)["loss_module"] = loss  # not as a second submodule, or its weights would be stored twice
    return network
