"""Copies of real snapshots, changed as other options of their codes would have written them."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
from scipy.io import FortranFile

RAMSES_FIELDS = {
    **dict.fromkeys(("x", "y", "z", "vx", "vy", "vz", "mass"), "f8"),
    **{"iord": "i4", "level": "i4", "family": "i1", "tag": "i1", "tform": "f8", "metal": "f8"},
}


def copy_of(data, name, folder, with_folder=False):
    """Copy a real file, or its whole folder, to where it can be changed."""
    source = data / name
    folder = folder / source.parent.name if with_folder else folder
    folder.mkdir(parents=True, exist_ok=True)
    for each in source.parent.iterdir() if with_folder else [source]:
        if not each.name.endswith(".ewah"):
            shutil.copyfile(each, folder / each.name)
    return folder / source.name


@contextmanager
def edited(data, name, folder):
    """Yield the path of a real HDF5 snapshot's copy, and the copy opened for writing."""
    with h5py.File(path := copy_of(data, name, folder), "r+") as file:
        yield path, file


def arrays_of(file, number, rows=slice(None)):
    return {name: array[()][rows] for name, array in file[f"PartType{number}"].items()}


def set_type(file, number, arrays):
    """Replace or add a particle type, or remove it for no arrays. The header follows."""
    for name in (f"PartType{number}", "GasParticles", "DMParticles"):
        file.pop(name, None)
    if arrays:
        file.create_group(f"PartType{number}").update(arrays)
    for name in ("NumPart_ThisFile", "NumPart_Total"):
        counts = file["Header"].attrs[name]
        counts[number] = len(next(iter(arrays.values()), ()))
        file["Header"].attrs[name] = counts


def like_the_dark_matter(file, rows, masses=None, **more):
    """Return the arrays of particles that lie beside some dark matter, with IDs of their own."""
    dark = arrays_of(file, 1, rows)
    arrays = {name: dark[name] for name in ("Coordinates", "Velocities")}
    arrays["ParticleIDs"] = dark["ParticleIDs"] + 10**7
    more |= {} if masses is None else {"Masses": masses}
    return arrays | {
        name: np.broadcast_to(each, len(arrays["ParticleIDs"])) for name, each in more.items()
    }


def with_scalar_attributes(file):
    """Make a SWIFT file one that `yt.load` opens under any NumPy."""
    for group in ("Header", "Units", "Policy"):
        for name, value in file[group].attrs.items():
            if np.shape(value) == (1,):
                file[group].attrs[name] = value[0]


def split(path, count, is_virtual=False):
    """Write an HDF5 snapshot again as NAME.N.hdf5, and perhaps make `path` their virtual file."""
    pieces = [path.with_name(f"{path.stem}.{at}.hdf5") for at in range(count)]
    with h5py.File(path, "r+") as whole:
        counts, header = whole["Header"].attrs["NumPart_ThisFile"], whole["Header"].attrs
        shares = {
            n: np.array_split(np.arange(total), count) for n, total in enumerate(counts) if total
        }
        for at, piece in enumerate(pieces):
            with h5py.File(piece, "w") as file:
                for name in whole:
                    if "Part" not in name:
                        whole.copy(name, file)
                for number, rows in shares.items():
                    set_type(file, number, arrays_of(whole, number, rows[at]))
                files = np.full_like(header["NumFilesPerSnapshot"], count)
                file["Header"].attrs.update(NumPart_Total=counts, NumFilesPerSnapshot=files)
        for number, rows in shares.items() if is_virtual else ():
            header["Virtual"] = [1]
            for name, values in arrays_of(whole, number).items():
                layout, key = (
                    h5py.VirtualLayout(values.shape, values.dtype),
                    f"PartType{number}/{name}",
                )
                for piece, part in zip(pieces, rows, strict=True):
                    source = h5py.VirtualSource(piece.name, key, values[part].shape)
                    layout[part[0] : part[-1] + 1] = source
                del whole[key]
                whole.create_virtual_dataset(key, layout)
    return pieces


def records_of(path):
    data, at = Path(path).read_bytes(), 0
    while at < len(data):
        length = int.from_bytes(data[at : at + 4], "little")
        yield data[at + 4 : at + 4 + length]
        at += length + 8


def read_blocks(path):
    """Return the blocks of a GADGET file of format 2, by name."""
    records = list(records_of(path))
    return {name[:4].decode(): data for name, data in zip(records[::2], records[1::2], strict=True)}


def write_blocks(path, blocks, is_named=True):
    with FortranFile(path, "w") as file:
        for name, data in blocks.items():
            if is_named:
                file.write_record(
                    np.frombuffer(name.encode() + np.uint32(len(data) + 8).tobytes(), "u1")
                )
            file.write_record(np.frombuffer(data, "u1"))
    return path


def edit_ramses(info, added=(), has_families=True, has_summary=True):
    """Give an output's last file more particles: copies of dark matter with some fields changed.

    Without families it becomes an output of before 2017, which has no descriptor of its fields.
    """
    names = [name for name in RAMSES_FIELDS if has_families or name not in ("family", "tag")]
    paths, total = sorted(info.parent.glob("part_0*")), 0
    for path in paths:
        records = list(records_of(path))
        fields = {
            name: np.frombuffer(data, kind)
            for (name, kind), data in zip(RAMSES_FIELDS.items(), records[8:], strict=True)
        }
        dark = np.flatnonzero(fields["family"] == 1)
        for count, changes in added if path == paths[-1] else ():
            for name, values in fields.items():
                more = np.broadcast_to(changes.get(name, values[dark[:count]]), count)
                fields[name] = np.append(values, more.astype(values.dtype))
        records[2], total = np.int32(len(fields["x"])).tobytes(), total + len(fields["x"])
        write_blocks(
            path, dict(enumerate([*records[:8], *(fields[n].tobytes() for n in names)])), False
        )
    summary = info.with_name("header_00002.txt")
    summary.write_text(
        f" Total number of particles\n {total}\n Particle fields\npos vel {' '.join(names[6:])}\n"
    )
    if not has_summary:
        summary.unlink()
    if not has_families:
        info.with_name("part_file_descriptor.txt").unlink()
    return info
