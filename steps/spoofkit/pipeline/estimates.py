"""From what a rehearsal measured on its sample to the times of the real run, in seconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from spoofkit.augment.settings import AugmentSettings
from spoofkit.models.config import Config
from spoofkit.nnet.settings import NetworkSettings, TrainingSettings
from spoofkit.pipeline.timing import Measured


@dataclass(frozen=True)
class SetDurations:
    """The utterances of a set, as one front end gives them."""

    durations: Sequence[float]
    is_stored: bool = True


@dataclass(frozen=True)
class Estimator:
    config: Config
    front_end: Measured
    sample_train: SetDurations
    sample_dev: SetDurations

    def _a_second(self, what: str) -> float:
        return self.front_end[what] / sum([*self.sample_train.durations, *self.sample_dev.durations])

    def extraction(self, data: SetDurations) -> float:
        """Return the seconds of one core that it takes to make a set's features, each time it is read."""
        return 0.0 if data.is_stored else self._a_second("seconds") * sum(data.durations)

    def _frames(self, data: SetDurations) -> list[float]:
        is_vector = self.front_end["frames"] == len(self.sample_train.durations) + len(self.sample_dev.durations)
        rate = self._a_second("frames")
        return [1.0 if is_vector else rate * seconds for seconds in data.durations]

    def _scored_frames(self, data: SetDurations) -> float:
        frames = self._frames(data)
        if not self.config.is_network or (network := self.config[NetworkSettings]).long_input == "whole":
            return sum(frames)
        if network.long_input == "truncate":
            return network.frames * len(frames)
        hop = max(1, round(network.frames * (1 - network.window_overlap)))
        return network.frames * sum(1 + math.ceil(max(0, count - network.frames) / hop) for count in frames)

    def _computing(self, timing: Measured, data: SetDurations) -> float:
        """Return the seconds to score a set, from those that the first `timed` of dev's sample took."""
        timed = SetDurations(self.sample_dev.durations[: timing["timed"]])
        return timing["seconds"] * self._scored_frames(data) / self._scored_frames(timed)

    def scoring(self, measured: Measured, sets: Sequence[SetDurations]) -> float:
        return sum(self._computing(measured, durations) + self.extraction(durations) for durations in sets)

    def em_passes(self, measured: Measured, names: Sequence[str], train: SetDurations, workers: int) -> list[float]:
        scale = sum(train.durations) / sum(self.sample_train.durations)
        seconds_by_pass = {
            step["pass"]: (step["summing_seconds"] * scale + self.extraction(train)) / workers
            + (step["seconds"] - step["summing_seconds"])
            for step in measured["passes"]
        }
        return [seconds_by_pass.get(name, max(seconds_by_pass.values())) for name in names]

    def epoch(
        self, measured: Measured, train: SetDurations, dev: SetDurations, processes: int, cache_mb: int
    ) -> tuple[float, float]:
        """Return the seconds of an epoch with its pass over dev, and the share spent waiting for input."""
        network = self.config[NetworkSettings]
        training = self.config[TrainingSettings]
        frames = self._frames(train)
        crops = sum(math.ceil(count / network.frames) for count in frames) if training.epoch_of == "frames" else 0
        steps = training.steps_per_epoch or math.ceil((crops or len(frames)) / training.batch_size)
        wanted = 4 * self.front_end["rows"] * sum([*frames, *self._frames(dev)])
        if self.config[AugmentSettings].needs_audio:
            wanted += 4 * 16000 * sum(train.durations)
        missed = max(0.0, 1 - (cache_mb << 20) / wanted)
        cold, warm = measured["input"]
        phases = [(steps * measured["step"], steps * (missed * cold + (1 - missed) * warm))]
        for scored in (dev, *([train] if network.scorer == "gaussian" and training.best_by == "scorer" else [])):
            computing = self._computing(measured["validation"], scored)
            phases.append((computing / processes, missed * self.extraction(scored) / processes))
        # A GPU computes while the loaders load; on a CPU they take turns on the same cores.
        overlap = max if measured["loaders"] and measured["device"] != "cpu" else sum
        total = sum(overlap([computing, loading / max(1, measured["loaders"])]) for computing, loading in phases)
        return total, 1 - sum(computing for computing, _ in phases) / total
