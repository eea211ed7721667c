"""The command line of the programs that train a back end in passes."""

from pathlib import Path

from spoofkit.backends.table import BACKENDS
from spoofkit.base.entry_point import program
from spoofkit.base.errors import SpoofkitError
from spoofkit.models.config import option_groups, resolve
from spoofkit.models.run_options import DispatchOptions

_DOC = "\n\nA killed training goes on from its last pass. With --cmd it is one job, or an array for each long pass.\n\n"


def main(doc: str, backend: str = "") -> None:
    """Without `backend`, the config names it."""
    backends = [backend] if backend else [name for name, row in BACKENDS.items() if row.is_trained_in_passes]
    groups = [DispatchOptions, *(group for name in backends for group in option_groups(name))]
    with program(doc.replace("\n\n", _DOC, 1), "TRAIN_DIR MODEL_DIR", groups) as (options, (train, model)):
        config = resolve(options, backend, [DispatchOptions], Path(train))
        if config.backend not in backends:
            raise SpoofkitError(f"the config is for --backend={config.backend}. Use that backend's program.")
        from spoofkit.training.classic_job import train_classic_system

        train_classic_system(config, Path(train), Path(model))
