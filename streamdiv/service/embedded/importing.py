"""Loads a backup into an empty state folder."""

from contextlib import closing
from pathlib import Path

from streamdiv.schema.errors import StreamdivError, show
from streamdiv.service.embedded.folder import Folder
from streamdiv.service.journal.backup import Backup


def import_into_folder(path: Path, backup: Backup) -> None:
    """All pools go into one frame, which a restore takes whole or not at all."""
    with closing(Folder(path)) as folder:
        journal, _ = folder.open()
        if held := journal.pools():
            raise StreamdivError(f"{path} is not empty: it holds the pool {show(held[0])}. Give a new --state-dir")
        folder.append([record for pool in backup.pools.values() for record in pool.records])
