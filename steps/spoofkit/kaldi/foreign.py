"""Data directories of other toolkits, which keep Kaldi's files but need no speakers."""

from spoofkit.kaldi.datadir import DataDir
from spoofkit.kaldi.tables import Table

LABEL_TABLES = ("utt2label", "utt2lab")  # the second is WeDefense's
_LISTS = ("segments", "wav.scp", "feats.scp", *LABEL_TABLES)  # the first that is there lists the utterances


class ForeignDataDir(DataDir):
    """Without utt2spk, each utterance is its own speaker. The labels may be in any of `LABEL_TABLES`."""

    def _file_for(self, name: str) -> str:
        """Return the file that stands for a table."""
        stand_ins = {"utt2spk": _LISTS, "utt2label": LABEL_TABLES}.get(name, ())
        return next((file for file in (name, *stand_ins) if (self.path / file).is_file()), name)

    def has(self, name: str) -> bool:
        return super().has(self._file_for(name))

    def table(self, name: str) -> Table:
        file = self._file_for(name)
        table = super().table(file)
        return {utterance: utterance for utterance in table} if name == "utt2spk" and file != name else table

    def table_names(self) -> list[str]:
        return [name for name in super().table_names() if name not in LABEL_TABLES[1:]]
