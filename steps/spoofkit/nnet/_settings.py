"""Options of the networks and their training. No torch here, so that --help and planning are quick."""

from dataclasses import dataclass
from pathlib import Path

from spoofkit._errors import SpoofkitError
from spoofkit.kaldi._options import option

ARCHITECTURES = sorted(path.stem for path in (Path(__file__).parent / "_architectures").glob("[!_]*.py"))
ACTIVATIONS = ("relu", "leakyrelu", "rrelu", "elu", "prelu", "arelu")
# Batches are made within fixed groups of this many utterances, so that no split into jobs changes a score's last digit.
SCORED_TOGETHER = 16


@dataclass(frozen=True)
class NetworkSettings:
    architecture: str = option("afn", "the network", choices=ARCHITECTURES)
    width: float = option(1.0, "multiplies the number of channels or units", least=0.01)
    input_stride: int = option(1, "afn, lcnn, cnn_rnn, spectral_cnn: stride of the first convolution", least=1)
    activation: str = option("relu", f"one of {', '.join(ACTIVATIONS)}, or a sum such as relu+arelu")
    activation_norm: bool = option(True, "resnet18, tdnn: batch norm before the first and the last activation")
    dropout: float = option(0.0, "the chance that a unit is dropped", least=0, most=0.95)
    attention: str = option(
        "sigmoid", "afn: none is the plain DRN", choices=("none", "sigmoid", "tanh", "softmax_t", "softmax_f")
    )
    attention_residual: bool = option(True, "afn: add the input to the filtered input")
    geometry: str = option("paper", "afn: compact pads its convolutions and pools time", choices=("paper", "compact"))
    rnn_axis: str = option(
        "time", "cnn_rnn: the text says time; the table fits frequency", choices=("time", "frequency")
    )
    squeeze_excitation: bool = option(False, "resnet18: end each residual branch with squeeze-and-excitation")
    context: int = option(5, "frame_dnn, frame_resnet: frames spliced on at each side", least=0)
    input_layers: int = option(1, "ssl_head: layers side by side in the input; training sets it", least=1)
    standardise_input: bool = option(False, "scale each input dimension by the training data's mean and deviation")
    loss: str = option("cross_entropy", "the objective", choices=("cross_entropy", "one_class"))
    scorer: str = option(
        "output", "gaussian scores with one Gaussian per class on the embedding", choices=("output", "gaussian")
    )
    frames: int = option(400, "input length; shorter utterances are repeated", least=1)
    long_input: str = option("windows", "how a longer utterance is scored", choices=("truncate", "windows", "whole"))
    window_overlap: float = option(0.5, "the share by which those windows overlap", least=0, most=0.99)

    def __post_init__(self) -> None:
        if not set(self.activation.split("+")) <= set(ACTIVATIONS):
            raise SpoofkitError(
                f"--activation={self.activation} is unknown. Use {', '.join(ACTIVATIONS)}, joined by +."
            )

    @property
    def is_attentive(self) -> bool:
        return self.architecture == "afn" and self.attention != "none"

    def scaled(self, channels: int) -> int:
        return max(2, 2 * round(channels * self.width / 2))


@dataclass(frozen=True)
class TrainingSettings:
    epochs: int = option(30, "the most passes over the training data", least=1)
    epoch_of: str = option(
        "utterances", "an epoch takes one crop of each utterance, or all its frames", choices=("utterances", "frames")
    )
    best_by: str = option(
        "output", "the dev EER that picks the epoch: the output layer's, or --scorer's", choices=("output", "scorer")
    )
    patience: int = option(0, "stop after this many epochs without a better dev EER; 0 never stops", least=0)
    batch_size: int = option(32, "utterances in a step, over all processes", least=2)
    balanced: bool = option(False, "draw as many bona fide as spoofed utterances into each batch")
    learning_rate: float = option(0.001, "Adam's", least=0)
    amsgrad: bool = option(False, "use AMSGRAD")
    weight_decay: float = option(0.0, "decoupled weight decay", least=0)
    coupled_weight_decay: float = option(0.0, "weight decay that is added to the gradient, as in plain Adam", least=0)
    schedule: str = option(
        "constant",
        "plateau halves the rate when the dev loss stalls, step at fixed epochs; cosine warms up, then decays",
        choices=("constant", "plateau", "step", "cosine"),
    )
    halve_every: int = option(10, "epochs between halvings of the step schedule", least=1)
    average_best: int = option(1, "average the weights of this many epochs with the best dev EER", least=1)
    precision: str = option(
        "auto", "of training; auto uses 16 bits where the processor has them", choices=("auto", "float32", "bfloat16")
    )
    init_from: str = option("", "start from the weights in this model directory, to fine-tune")
