"""Read the HDF5 files of the GADGET family and of SWIFT. Only the arrays asked for are opened."""

from contextlib import AbstractContextManager, suppress
from typing import Any

import h5py

from ...model.fields import POSITION, VELOCITY
from ..codes import code_of
from ..codes.hdf5_errors import load_filters, opened
from ..codes.hdf5_files import STORED_NAMES, counts_in
from .parts import Part, PartBlock, PartsReader, TableColumn, with_basic_fields

# Those that are tested against yt.
_DATASET_TYPES = ("gadget_hdf5", "arepo_hdf5", "OWLS", "eagle_network", "swift")
# Tables of which yt makes a field for each column, with the pattern of those fields' names.
_TABLES = {
    "Metallicity": "Metallicity_%02i",
    "GFM_Metals": "GFM_Metals_%02i",
    "PassiveScalars": "PassiveScalars_%02i",
    "GFM_StellarPhotometrics": "GFM_StellarPhotometrics_%02i",
    "Mass of Metals": "MetalMasses_%02i",
    "ChemistryAbundances": "Chemistry_%03i",
}


class _Hdf5Block(PartBlock):
    def opened(self) -> AbstractContextManager[Any]:
        return opened(self.part.path)

    def array(self, file: Any, place: Any) -> Any:
        (name, column), (path, ptype, length, *_) = place, self.part
        try:
            array = file[ptype][name]
        except KeyError as error:  # which h5py also raises for a number format that HDF5 refuses
            raise ValueError(f"HDF5 cannot open {ptype}/{name} in {path} ({error}).") from error
        if getattr(array, "shape", ())[:1] != (length,):
            raise ValueError(
                f"{path} is incomplete or inconsistent: {ptype}/{name} is not an array of the "
                f"{length} particles that its header counts."
            )
        load_filters(array)
        return array if column is None else TableColumn(array, column)


def _is_usual(group: h5py.Group, count: int) -> bool:
    """Tell whether the positions, masses, velocities and IDs are plain arrays, stored once."""
    for field, names in STORED_NAMES.items():
        found = [group[name] for name in names if name in group]
        shape = (count, 3) if field in (POSITION, VELOCITY) else (count,)
        if len(found) > 1 or any(
            getattr(x, "shape", None) != shape or x.dtype.kind not in "fiu" for x in found
        ):
            return False
    return True


def _places(group: h5py.Group) -> dict[str, tuple[str, int | None]]:
    """Return the array and the column of each of yt's stored fields."""
    places: dict[str, tuple[str, int | None]] = {name: (name, None) for name in group}
    for name in places.keys() & {*_TABLES, "ElementAbundance", "ElementMassFractions"}:
        with suppress(KeyError):  # it cannot be opened, which matters only if it is needed
            if isinstance(item := group[name], h5py.Group):
                places |= {element: (f"{name}/{element}", None) for element in item}
                del places[name]
            elif name in _TABLES and item.ndim > 1:
                places |= {_TABLES[name] % at: (name, at) for at in range(item.shape[1])}
                del places[name]
    return with_basic_fields(places)


class GadgetHdf5Reader(PartsReader):
    """yt would copy each array several times, in double precision."""

    block_class = _Hdf5Block

    @staticmethod
    def list_parts(ds: Any) -> list[Part]:
        """Return the parts in file order, or none where the files are left to yt."""
        code, parts = code_of(ds), []
        if not code.has_gadget_hdf5_layout or ds.dataset_type not in _DATASET_TYPES:
            return []
        masses = code.fixed_masses(ds)
        for path in code.data_files(ds):
            with opened(path) as file:
                for number, count in enumerate(counts_in(file).tolist()):
                    if count and "Coordinates" in file.get(ptype := f"PartType{number}", ()):
                        if not _is_usual(file[ptype], count):
                            return []
                        places = _places(file[ptype])
                        parts.append(Part(path, ptype, int(count), places, masses.get(ptype, 0)))
        return parts
