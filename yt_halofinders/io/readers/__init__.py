"""Read the arrays of a snapshot: directly where its format is known, or else through yt."""

from typing import Any

from ...runtime.communicator import Communicator
from .base import DirectReader
from .enzo import EnzoReader
from .gadget_binary import GadgetBinaryReader
from .gadget_hdf5 import GadgetHdf5Reader
from .ramses import RamsesReader
from .tipsy import TipsyReader

DIRECT_READERS = (GadgetHdf5Reader, GadgetBinaryReader, TipsyReader, EnzoReader, RamsesReader)


def open_direct_reader(ds: Any, comm: Communicator) -> DirectReader | None:
    """Return the reader that needs no index of yt's, if the snapshot has one. Collective."""
    return next(filter(None, (each.open(ds, comm) for each in DIRECT_READERS)), None)
