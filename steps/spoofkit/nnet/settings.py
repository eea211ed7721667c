"""Options of the networks and their training. No torch here, so that --help and planning are quick."""

from dataclasses import dataclass

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.base.plugins import check_choice
from spoofkit.nnet.declared_options import ARCHITECTURES, LOSSES

ACTIVATIONS = ("relu", "leakyrelu", "rrelu", "elu", "prelu", "arelu")


@dataclass(frozen=True)
class NetworkSettings:
    """What every architecture has. Each declares any additional options in its own file."""

    HEADINGS = {"architecture": "The network"}

    architecture: str = option("afn", f"the network: {', '.join(ARCHITECTURES)}, or your own .py file")
    width: float = option(1.0, "multiplies the number of channels or units", least=0.01)
    input_stride: int = option(1, "the stride of the first convolution, in the networks that open with one", least=1)
    activation: str = option("relu", f"one of {', '.join(ACTIVATIONS)}, or a sum such as relu+arelu")
    dropout: float = option(0.0, "the chance that a unit is dropped", least=0, most=0.95)
    standardise_input: bool = option(False, "scale each input dimension by the training data's mean and deviation")
    loss: str = option("cross_entropy", f"the objective: {', '.join(LOSSES)}, or your own .py file")
    num_attacks: int = option(0, "for a loss that needs the attack; training sets it", least=0)
    num_speakers: int = option(0, "for a loss that needs the speaker; training sets it", least=0)
    label_counts: str = option("", "for a loss that needs other tables, as TABLE:COUNT joined by +; training sets it")
    scorer: str = option(
        "output", "gaussian scores with one Gaussian per class on the embedding", choices=("output", "gaussian")
    )
    frames: int = option(400, "input length; shorter utterances are repeated", least=1)
    long_input: str = option("windows", "how a longer utterance is scored", choices=("truncate", "windows", "whole"))
    window_overlap: float = option(0.5, "the share by which those windows overlap", least=0, most=0.99)
    frame_labels: bool = option(False, "train on labels in time, and keep the score of each frame")
    lowest_frames: int = option(
        15, "with --frame-labels: an utterance has the mean of its worst run of so many", least=1
    )

    @property
    def scoring_run(self) -> int:
        """The frames in a row that give an utterance its score, or 0 if the frames' scores are not kept."""
        return self.lowest_frames if self.frame_labels else 0

    def __post_init__(self) -> None:
        check_choice("architecture", self.architecture, ARCHITECTURES)
        check_choice("loss", self.loss, LOSSES)
        if not set(self.activation.split("+")) <= set(ACTIVATIONS):
            raise SpoofkitError(
                f"--activation={self.activation} is unknown. Use {', '.join(ACTIVATIONS)}, joined by +."
            )

    def scaled(self, channels: int) -> int:
        return max(2, 2 * round(channels * self.width / 2))


@dataclass(frozen=True)
class TrainingSettings:
    HEADINGS = {"epochs": "Epochs and batches", "optimiser": "The optimiser"}

    epochs: int = option(30, "the most passes over the training data; 0 keeps the weights of --init-from", least=0)
    epoch_of: str = option(
        "utterances", "an epoch takes one crop of each utterance, or all its frames", choices=("utterances", "frames")
    )
    steps_per_epoch: int = option(0, "instead, an epoch is this many batches", least=0)
    whole_utterances: bool = option(
        False, "bucketing: a batch holds whole utterances of like length, padded with silence"
    )
    best_by: str = option(
        "output",
        "what picks the epoch: the dev EER of the output layer or of --scorer, or the dev loss",
        choices=("output", "scorer", "loss"),
    )
    patience: int = option(0, "stop after this many epochs without a better one; 0 never stops", least=0)
    batch_size: int = option(32, "utterances in a step, over all processes", least=2)
    accumulation_steps: int = option(
        1, "pass each batch in this many parts, to save memory; batch norm sees one part at a time", least=1
    )
    balanced: bool = option(False, "draw as many bona fide as spoofed utterances into each batch")
    random_crops: bool = option(False, "crop at random even where --long-input=truncate scores only the opening")
    bonafide_weight: float = option(
        0.5, "that class's weight in the loss; spoofs have the rest", least=0.001, most=0.999
    )
    optimiser: str = option("adamw", "adamw without weight decay is Adam", choices=("adamw", "sgd"))
    sgd_momentum: float = option(0.9, "that of SGD", least=0, most=1)
    learning_rate: float = option(0.001, "the optimiser's", least=0)
    encoder_learning_rate: float = option(0.00001, "that of the layers that --ssl-tuned-layers fine-tunes", least=0)
    amsgrad: bool = option(False, "use AMSGRAD")
    weight_decay: float = option(0.0, "decoupled for AdamW; SGD adds it to the gradient", least=0)
    coupled_weight_decay: float = option(0.0, "an L2 penalty that is added to the gradient, as in plain Adam", least=0)
    schedule: str = option(
        "constant",
        "plateau halves the rate when the dev loss stalls, step at fixed epochs; cosine warms up, then decays; "
        "annealed is cosine annealing to a twentieth; staircase is multistep, to a half, a tenth and a twentieth",
        choices=("constant", "plateau", "step", "cosine", "annealed", "staircase"),
    )
    halve_every: int = option(10, "the step size of the step schedule: epochs between halvings", least=1)
    average_best: int = option(1, "average the weights of this many epochs with the best dev EER", least=1)
    average_improved: bool = option(False, "instead, average every epoch that was the best on dev so far")
    precision: str = option(
        "auto", "of training; auto uses 16 bits where the processor has them", choices=("auto", "float32", "bfloat16")
    )
    init_from: str = option("", "start from the weights in this model directory, to fine-tune")

    def __post_init__(self) -> None:
        if not self.epochs and not self.init_from:
            raise SpoofkitError("--epochs=0 would leave the network untrained. Raise it, or give --init-from.")
        if self.amsgrad and self.optimiser == "sgd":
            raise SpoofkitError("--amsgrad is a form of Adam, not of SGD. Set it to false.")
        if self.whole_utterances and (self.balanced or self.steps_per_epoch or self.epoch_of == "frames"):
            raise SpoofkitError(
                "--whole-utterances sorts each epoch by length, so it cannot go with --balanced, --steps-per-epoch or "
                "--epoch-of=frames. Set one of them back."
            )


@dataclass(frozen=True)
class Wav2vecSettings:
    """Of a network that holds a whole wav2vec 2.0 encoder and takes the waveform. `spoofkit import` sets them."""

    HEADINGS = {"wav2vec_layers": "The encoder of an imported detector"}

    wav2vec_layers: int = option(0, "transformer layers of the network's own encoder; 0 is no encoder", least=0)
    wav2vec_width: int = option(1024, "the width of those layers", least=1)
    wav2vec_feed_forward: int = option(4096, "the inner width of their feed-forward blocks", least=1)
    wav2vec_channels: int = option(512, "the channels of the convolutions before them", least=1)
    wav2vec_conv_bias: bool = option(True, "those convolutions have a bias")
    wav2vec_style: str = option(
        "large", "large normalises before each block, and base after", choices=("large", "base")
    )
    wav2vec_normalise: bool = option(False, "scale each input to zero mean and unit variance")
    wav2vec_states: str = option(
        "last",
        "what the head takes: the encoder's output, each layer's output without the final norm, or all the states",
        choices=("last", "layers", "all"),
    )


@dataclass(frozen=True)
class ClassifierSettings:
    """Of an imported Hugging Face audio classifier."""

    bonafide_output: int = option(0, "which of its two outputs is bona fide", least=0, most=1)
