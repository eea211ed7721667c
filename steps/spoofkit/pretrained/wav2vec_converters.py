"""From the files of the detectors on wav2vec 2.0 to our settings and tensors.

Every size is read from the tensors, since AntiDeepfake's config.json describes another model.
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from spoofkit.base.console import log
from spoofkit.pretrained.checkpoint_files import Tensors
from spoofkit.pretrained.state_dict_converters import (
    AASIST_RULES,
    UNUSED_AASIST_NORMS,
    check_aasist_norms,
    join_pair_weights,
    rename_keys,
)

Settings = dict[str, Any]

# They are scored on their authors' crop. The rest is for fine-tuning, at the rates of Tak et al. 2022.
_COMMON_SETTINGS = {
    "backend": "nnet",
    "feature-type": "waveform",
    "attack-type": "synthetic",
    "frames": 64600,
    "long-input": "truncate",
    "random-crops": True,
    "batch-size": 8,
    "balanced": True,
    "learning-rate": 1e-6,
    "encoder-learning-rate": 1e-6,
    "coupled-weight-decay": 1e-4,
    "epochs": 10,
}
_ONLY_FOR_PRETRAINING = r"mask_emb|masked_spec_embed|quantizer\.|project_q\.|final_proj\.|label_embs_concat"
# fairseq's names become those of transformers, and those become ours.
_ENCODER_RULES = (
    (r"(conv_layers\.\d)\.0\.", r"\1.conv."),
    (r"(conv_layers\.\d)\.2\.(1\.)?", r"\1.layer_norm."),
    (r"^layer_norm\.", "feature_projection.layer_norm."),
    (r"^post_extract_proj\.", "feature_projection.projection."),
    (r"\.pos_conv\.0\.", ".pos_conv_embed.conv."),
    (r"\.self_attn\.", ".attention."),
    (r"\.self_attn_layer_norm\.", ".layer_norm."),
    (r"\.fc1\.", ".feed_forward.intermediate_dense."),
    (r"\.fc2\.", ".feed_forward.output_dense."),
    (r"parametrizations\.weight\.original0", "weight_g"),
    (r"parametrizations\.weight\.original1", "weight_v"),
    (r"^feature_extractor\.", "stem.extractor."),
    (r"^feature_projection\.", "stem.projection."),
    (r"^encoder\.pos_conv_embed\.", "stem.positions."),
    (r"^encoder\.layers\.", "layers."),
)
_SSL_AASIST_RULES = (
    (r"^first_bn1", "blocks.6"),
    (r"^LL", "projection"),
    (r"^attention\.", "relevance."),
    *AASIST_RULES,
)
_SPECTRA_RULES = (
    (r"^aasist\.(enc\.)?", ""),
    (r"^bridge\.", "projection."),
    (r"^pos_T", "projection.positions"),
    (r"^enc\.([1-5])\.0\.bn1", r"blocks.\1.branch.0"),
    (r"^enc\.([1-5])\.0\.conv1", r"blocks.\1.branch.2"),
    (r"^enc\.([1-5])\.0\.bn2", r"blocks.\1.branch.3"),
    (r"^enc\.([1-5])\.0\.conv2", r"blocks.\1.branch.5"),
    (r"^enc\.", "encoder."),
    (r"^branch(\d)\.HtrgGAT_layer_ST", r"HtrgGAT_layer_ST\1"),
    (r"^branch(\d)\.(master|pool_h[ST])", r"\2\1"),
    *_SSL_AASIST_RULES,
)
_SLS_RULES = (("^fc0", "gate"), ("^first_bn", "stem.0"), ("^fc1", "hidden.1"), ("^fc3", "output"))
_NES2NET_RULES = (
    (r"^Nested_Res2Net_TDNN\.", ""),
    (r"^bns\.(\d)", r"blocks.\1.2"),
    (r"^bn\.", "norm."),
    (r"^fc\.", "output."),
    (r"^Build_in_Res2Nets\.(\d)", r"blocks.\1.0"),
    (r"\.conv1\.", ".first.0."),
    (r"\.bn1\.", ".first.2."),
    (r"\.convs\.(\d)", r".steps.\1.0"),
    (r"\.bns\.(\d)", r".steps.\1.2"),
    (r"\.weighted_sum\.", ".weights."),
    (r"\.conv3\.", ".last.0."),
    (r"\.bn3\.", ".last.2."),
    (r"\.se\.se\.1\.", ".gate.0."),
    (r"\.se\.se\.3\.", ".gate.2."),
)
_DF_ARENA_RULES = (
    (r"^backbone\.(conformer\.)?", ""),
    (r"^attn_scores", "relevance"),
    (r"^fc0", "gate"),
    (r"^first_bn", "stem.0"),
    (r"^positional_emb", "positions"),
    (r"^fc5", "output"),
    (r"^encoder_blocks", "blocks"),
    (r"\.ff1\.", ".first."),
    (r"\.ff2\.", ".second."),
    (r"\.fn\.fn\.net\.0\.", ".1."),
    (r"\.fn\.fn\.net\.3\.", ".3."),
    (r"\.fn\.norm\.", ".0."),
    (r"\.attn\.norm\.", ".attention.0."),
    (r"\.attn\.fn\.", ".attention.1."),
    (r"\.ht_proj\.", ".to_token."),
    (r"\.ht_norm\.", ".token_norm."),
    (r"\.pos_embed$", ".token_positions"),
    (r"\.proj\.", ".projection."),
    (r"\.conv\.net\.0\.", ".convolution_norm."),
    (r"\.conv\.net\.2\.", ".convolution.0."),
    (r"\.conv\.net\.4\.conv\.", ".convolution.2."),
    (r"\.conv\.net\.5\.", ".convolution.3."),
    (r"\.conv\.net\.7\.", ".convolution.5."),
    (r"\.post_norm\.", ".norm."),
)


def _convert_encoder(tensors: Tensors, states: str) -> tuple[Settings, Tensors]:
    is_base = not any(re.search(r"conv_layers\.1\.(2|layer_norm)\.", name) for name in tensors)
    final_norm = (r"^encoder\.layer_norm\.", "stem.norm." if is_base else "last_norm.")
    unused = _ONLY_FOR_PRETRAINING
    if states == "layers" and not is_base:
        unused += r"|encoder\.layer_norm\."
    encoder = rename_keys(tensors, (*_ENCODER_RULES, final_norm), unused)
    direction = encoder.pop("stem.positions.conv.weight_v")
    lengths = encoder.pop("stem.positions.conv.weight_g")
    norms = direction.square().sum(dim=(0, 1), keepdim=True).sqrt()
    encoder["stem.positions.conv.weight"] = direction * (lengths / norms)
    feed_forward, width = encoder["layers.0.feed_forward.intermediate_dense.weight"].shape
    settings = {
        "wav2vec-layers": len({name.split(".")[1] for name in encoder if name.startswith("layers.")}),
        "wav2vec-width": width,
        "wav2vec-feed-forward": feed_forward,
        "wav2vec-channels": len(encoder["stem.extractor.conv_layers.0.conv.weight"]),
        "wav2vec-conv-bias": "stem.extractor.conv_layers.0.conv.bias" in encoder,
        "wav2vec-style": "base" if is_base else "large",
        "wav2vec-states": states,
    }
    return settings, encoder


def _antideepfake(head: Tensors) -> tuple[Settings, Tensors]:
    settings = {"architecture": "ssl_mean", "wav2vec-normalise": True, "long-input": "whole"}
    return settings, rename_keys(head, [("^proj_fc", "output")])


def _spectra_aasist(head: Tensors) -> tuple[Settings, Tensors]:
    join_pair_weights(head)
    settings = {"architecture": "spectra_aasist", "preemphasis-coefficient": 0.97, "dropout": 0.5}
    return settings, rename_keys(head, _SPECTRA_RULES)


def _df_arena(head: Tensors) -> tuple[Settings, Tensors]:
    return {"architecture": "ssl_conformer"}, rename_keys(head, _DF_ARENA_RULES)


def _xlsr_aasist(head: Tensors) -> tuple[Settings, Tensors]:
    join_pair_weights(head)
    if fault := check_aasist_norms(head):
        log.warning(f"{fault}. It is left out, so compare a few scores with those of the program that trained it.")
    tensors = rename_keys(head, _SSL_AASIST_RULES, unused=UNUSED_AASIST_NORMS)
    return {"architecture": "ssl_aasist", "dropout": 0.5}, tensors


def _xlsr_sls(head: Tensors) -> tuple[Settings, Tensors]:
    return {"architecture": "ssl_sls", "sls-hidden": len(head["fc1.weight"])}, rename_keys(head, _SLS_RULES)


def _nes2net_x(head: Tensors) -> tuple[Settings, Tensors]:
    tensors = rename_keys(head, _NES2NET_RULES)
    tensors |= {name: tensor.flatten() for name, tensor in tensors.items() if ".weights." in name}
    squeezed, channels, _ = tensors["blocks.0.0.gate.0.weight"].shape
    return {"architecture": "ssl_nes2net", "nes2net-se-ratio": channels // squeezed, "long-input": "whole"}, tensors


class Wav2vecFamily(NamedTuple):
    title: str
    encoder_prefix: str
    marker: str  # the name of a tensor that only this family has
    convert_head: Callable[[Tensors], tuple[Settings, Tensors]]
    states: str = "last"

    def convert(self, state_dict: Tensors) -> tuple[Settings, Tensors]:
        """Return the settings of the system, and the tensors of its network. A missing tensor gives a KeyError."""
        encoder = {}
        head = {}
        for name, tensor in state_dict.items():
            if name.startswith(self.encoder_prefix):
                encoder[name.removeprefix(self.encoder_prefix)] = tensor
            else:
                head[name] = tensor
        encoder_settings, encoder = _convert_encoder(encoder, self.states)
        head_settings, head = self.convert_head(head)
        tensors = head | {f"_tuned.{name}": tensor for name, tensor in encoder.items()}
        return _COMMON_SETTINGS | encoder_settings | head_settings, tensors


WAV2VEC_FAMILIES = {
    "antideepfake": Wav2vecFamily("AntiDeepfake", "m_ssl.model.", "proj_fc.weight", _antideepfake),
    "spectra_aasist": Wav2vecFamily("Spectra-AASIST", "ssl_encoder.model.", "aasist.out_layer.weight", _spectra_aasist),
    "df_arena": Wav2vecFamily("DF Arena", "backbone.ssl_model.", "backbone.attn_scores.weight", _df_arena, "all"),
    "xlsr_aasist": Wav2vecFamily("XLS-R + AASIST", "ssl_model.model.", "first_bn1.weight", _xlsr_aasist),
    "xlsr_sls": Wav2vecFamily("XLS-R + SLS", "ssl_model.model.", "fc3.weight", _xlsr_sls, "layers"),
    "nes2net_x": Wav2vecFamily("Nes2Net-X", "ssl_model.model.", "Nested_Res2Net_TDNN.fc.weight", _nes2net_x),
}


def wav2vec_family_of(state_dict: Tensors) -> str | None:
    """Return the key in `WAV2VEC_FAMILIES` of the detector whose tensors these are."""
    for name, family in WAV2VEC_FAMILIES.items():
        if family.marker in state_dict and any(key.startswith(family.encoder_prefix) for key in state_dict):
            return name
    return None
