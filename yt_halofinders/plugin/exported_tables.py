"""A reader that knows the units of the SUBFIND tables that we export. yt's own would guess."""

from typing import Any

import h5py
from yt.frontends.gadget_fof.data_structures import GadgetFOFDataset

from ..io.exports.subfind import UNIT_BASE, WRITER_KEY


class HalofindersTablesDataset(GadgetFOFDataset):
    """Exported groups and subhalos. `yt.load` prefers it to the class that it extends."""

    _skip_cache = True  # exporting again replaces the file, which yt's cache would not notice

    def __init__(self, filename: str, *args: Any, unit_base: Any = None, **kwargs: Any) -> None:
        super().__init__(filename, *args, unit_base=unit_base or dict(UNIT_BASE), **kwargs)
        for ds in (self, self._halos_ds):
            ds.field_units.update({("Group", f"GroupVel_{x}"): "code_velocity/a" for x in range(3)})

    @classmethod
    def _is_valid(cls, filename: str, *args: Any, **kwargs: Any) -> bool:
        if not super()._is_valid(filename, *args, **kwargs):
            return False
        with h5py.File(filename, "r") as file:
            return WRITER_KEY in file["Header"].attrs
