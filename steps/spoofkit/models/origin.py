"""What made a model directory, by which `ModelDir` tells whether a program may replace it."""

from enum import Enum
from typing import NamedTuple


class Writer(Enum):
    """Each value describes what that program writes."""

    TRAIN = "a trained model"
    COPY = "a copy of a model"
    SCORES = "external scores"
    FUSE = "a fusion"
    IMPORT = "an imported model"
    EXPORT = "an exported model"
    ADAPT = "an adapted model"

    @property
    def keeps_to_its_own(self) -> bool:
        """Whether it refuses another program's model. Its folder is the last word of a command, and gets forgotten."""
        return self in (Writer.FUSE, Writer.IMPORT, Writer.EXPORT, Writer.ADAPT)

    @property
    def needs_empty_folder(self) -> bool:
        """Whether it also refuses a folder of other files. A fusion's scores may go beside those that it fuses."""
        return self.keeps_to_its_own and self is not Writer.FUSE


class Origin(NamedTuple):
    writer: Writer
    source: str  # a digest of what the model is made from
