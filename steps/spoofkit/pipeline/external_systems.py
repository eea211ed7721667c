"""A system of --systems that is only score files: NAME=scores,eval=FILE[,dev=FILE][,option=value...]."""

from pathlib import Path
from typing import NamedTuple

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import COMMAND_LINE, build, option_fields, parse_option
from spoofkit.scoring.settings import ExternalScoreOptions

EXTERNAL_SCORES_WORD = "scores"


class ExternalScores(NamedTuple):
    files: dict[str, Path]  # by set
    options: dict[str, str]  # of the reader

    @property
    def seed(self) -> str:
        return str(int(self.options["seed"])) if "seed" in self.options else ""

    @classmethod
    def parse(cls, words: list[str]) -> "ExternalScores":
        files = {}
        options = []
        for word in words:
            name, _, text = word.partition("=")
            option = parse_option(word.removeprefix("--"), COMMAND_LINE)
            if option.name in option_fields([ExternalScoreOptions]):
                options.append(option)
            elif name in files or not text or not (path := Path(text).expanduser()).is_file():
                raise SpoofkitError(f"{word} is no option, or no file, or names a set twice. Write SET=FILE.")
            else:
                files[name] = path.absolute()
        if "eval" not in files:
            raise SpoofkitError(f"eval's scores are missing. Write NAME={EXTERNAL_SCORES_WORD},eval=FILE[,dev=FILE].")
        build([ExternalScoreOptions], options)
        return cls(files, {option.name: option.text for option in options})
