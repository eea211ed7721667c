#!/usr/bin/env python3
"""Take a detector of real size through a download, detect, adapt and the benchmark, from a wheel outside the checkout.

It is facebook/wav2vec2-base-960h under the tensor names of AntiDeepfake small, with a head that is fitted on part of
LA train. Its scores must be those of transformers. The audio is in $SPOOFKIT_TEST_DATA/data.

Example: tests/benchmarks/real_encoder.py WORK
"""

import hashlib
import re
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
import transformers
from sklearn.linear_model import LogisticRegression

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import spoofkit
from helpers import SHARED, prepared, run, scores_in
from wheel_install import CLEAN, install

TO_FAIRSEQ = (
    (r"(conv_layers\.\d)\.conv", r"\1.0"),
    (r"(conv_layers\.\d)\.layer_norm", r"\1.2"),
    (r"feature_projection\.layer_norm", "layer_norm"),
    (r"feature_projection\.projection", "post_extract_proj"),
    (r"pos_conv_embed\.conv", "pos_conv.0"),
    (r"parametrizations\.weight\.original0", "weight_g"),
    (r"parametrizations\.weight\.original1", "weight_v"),
    (r"\.attention\.", ".self_attn."),
    (r"(encoder\.layers\.\d+)\.layer_norm", r"\1.self_attn_layer_norm"),
    (r"feed_forward\.intermediate_dense", "fc1"),
    (r"feed_forward\.output_dense", "fc2"),
    ("masked_spec_embed", "mask_emb"),
)
ROW = """
PRETRAINED["own"] = PRETRAINED["antideepfake_small"]._replace(hub_repo="", url={url!r}, sha256={sha256!r}, eers={{}})
"""
OF_EACH_CLASS = 60


@torch.inference_mode()
def embed(encoder, file):
    samples = torch.tensor(spoofkit.audio.read(file))[None]
    return encoder(torch.nn.functional.layer_norm(samples, samples.shape[1:])).last_hidden_state.mean(dim=1)[0].numpy()


def write_detector(encoder, train, path):
    files = {True: [], False: []}
    for file, is_bonafide in zip(train.column("wav.scp"), train.is_bonafide(), strict=True):
        files[is_bonafide].append(file)
    chosen = [(file, label) for label, own in files.items() for file in own[:: len(own) // OF_EACH_CLASS]]
    head = LogisticRegression(C=100, max_iter=2000)
    head.fit([embed(encoder, file) for file, _ in chosen], [label for _, label in chosen])
    tensors = {}
    for name, tensor in encoder.state_dict().items():
        for pattern, replacement in TO_FAIRSEQ:
            name = re.sub(pattern, replacement, name)
        tensors[f"m_ssl.model.{name}"] = tensor.contiguous()
    for name, values in {"weight": head.coef_, "bias": head.intercept_}.items():
        tensors[f"proj_fc.{name}"] = torch.cat([torch.tensor(-values / 2), torch.tensor(values / 2)]).float()
    safetensors.torch.save_file(tensors, path)
    return head


def main(work):
    (work / "served").mkdir(parents=True)
    sets = prepared(SHARED / "data/LA", work / "data", "asvspoof2019_la")
    encoder = transformers.Wav2Vec2Model.from_pretrained("facebook/wav2vec2-base-960h").eval()
    weights = work / "served/model.safetensors"
    head = write_detector(encoder, sets["train"], weights)

    run(sys.executable, "-m", "hatchling", "build", "--target=wheel", f"--directory={work}")
    package = install(next(work.glob("*.whl")), work / "env")
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=weights.parent))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}/model.safetensors"
    with open(package / "pretrained/table.py", "a") as table:
        table.write(ROW.format(url=url, sha256=hashlib.sha256(weights.read_bytes()).hexdigest()))

    variables = CLEAN | {"SPOOFKIT_MIRROR": "", "SPOOFKIT_CACHE": str(work / "cache")}
    command = partial(run, work / "env/bin/spoofkit", cwd=work, env=variables)
    files = sets["eval"].column("wav.scp")[:10]
    print(command("detect", "pretrained:own", *files).stdout)
    command("init", "recipe")
    run(work / "recipe/local/score.py", "--raw", "pretrained:own", sets["eval"].path, "scores", cwd=work, env=variables)
    expected = head.decision_function([embed(encoder, file) for file in files])
    largest = np.abs(list(scores_in(work / "scores").values())[: len(files)] - expected).max()
    print(f"score.py differs from transformers by {largest:.1e} at most, on scores of up to {abs(expected).max():.1f}")
    assert largest < 1e-3
    print(command("adapt", "pretrained:own", SHARED / "data/other_sources/asvspoof2021", "adapted", "--force").stdout)
    benchmark = "--recipe", "benchmark", "--corpus", SHARED / "data/LA", "--systems", "pretrained:own"
    print(run(work / "recipe/run.sh", *benchmark, cwd=work, env=variables).stdout)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute()) if len(sys.argv) == 2 and sys.argv[1][0] != "-" else sys.exit(__doc__)
