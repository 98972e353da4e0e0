"""Save native channels as other tools would, written apart from the readers.

    for layout in LAYOUTS:
        channels = cfjax.open_channels(**save(native, tmp_path, layout, "mat73"))

`native` is (drop, BS, UE, BS antenna, UE antenna). The layouts in SINGLE_ANTENNA_LAYOUTS hold only
UEs with one antenna.
"""

import itertools

import h5netcdf
import h5py
import numpy as np
import scipy.io

from cfjax._src.scenario.scenario import Scenario

BUDGET = Scenario(bs_power_dbm=30.0, bs_noise_dbm=-95.0, ue_noise_dbm=-95.0)
SINGLE_ANTENNA_LAYOUTS = ("bjornson",)
LAYOUTS = (
    "native",
    "sionna",
    "sionna-uplink",
    "sionna-ofdm",
    "sionna-ofdm-uplink",
    "deepmimo",
    "named-axes",
    *SINGLE_ANTENNA_LAYOUTS,
)


def random_channels(shape=(12, 3, 5, 4, 2), seed=0):
    """Rayleigh channels with an SNR near 25 dB under BUDGET."""
    rng = np.random.default_rng(seed)
    return 1e-5 * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def _factors(number):
    """Two factors of a number, the first as small as it can be above 1."""
    first = next((factor for factor in range(2, number + 1) if number % factor == 0), 1)
    return first, number // first


def arrange(native, layout, noise_dbm=BUDGET.ue_noise_dbm):
    """The arrays that the tool would produce, one per file, and the layout that reads them."""
    drops, base_stations, ues, bs_antennas, ue_antennas = native.shape
    downlink = np.einsum("dbkmn->dknbm", native.conj())
    if layout == "native":
        return [native], layout
    if layout.startswith("sionna"):
        links = np.einsum("dknbm->dbmkn", downlink) if layout.endswith("uplink") else downlink
        if "ofdm" not in layout:
            grid = links.reshape(*_factors(drops), *links.shape[1:])
            return [np.einsum("tfrisj->risjtf", grid)], layout
        batch, rest = _factors(drops)
        grid = links.reshape(batch, *_factors(rest), *links.shape[1:])
        return [np.einsum("atfrisj->arisjtf", grid)], layout
    if layout == "deepmimo":
        total = max(512, drops)
        arrays = list(np.einsum("dknbm->bknmd", downlink) / total**0.5)
        return arrays, f"deepmimo:subcarriers={total}"
    if layout == "named-axes":
        matrix = downlink.reshape(drops, ues * ue_antennas, base_stations, bs_antennas)
        text = f"downlink:bs_antenna,ue+ue_antenna,drop,bs,ue_antennas={ue_antennas}"
        return [np.einsum("drbm->mrdb", matrix)], text
    assert layout == "bjornson" and ue_antennas == 1
    stacked = np.concatenate([np.einsum("dkm->mdk", h) for h in native[..., 0].swapaxes(0, 1)])
    return [stacked / 10 ** (noise_dbm / 20)], f"bjornson:bs_antennas={bs_antennas}"


def write_npy(path, array):
    with open(path, "wb") as stream:
        np.save(stream, array)


def write_npz(path, arrays, compress=False):
    with open(path, "wb") as stream:
        (np.savez_compressed if compress else np.savez)(stream, **arrays)


def write_hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options)


def _as_matlab_sees(array):
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    return array


def write_mat5(path, arrays, compress=False):
    trimmed = {name: _as_matlab_sees(array) for name, array in arrays.items()}
    with open(path, "wb") as stream:
        scipy.io.savemat(stream, trimmed, do_compression=compress)


def write_mat73(path, arrays):
    """A list is saved as a cell, and a name with a slash as a struct's field."""

    def store(file, name, array):
        values = _as_matlab_sees(array).T
        single = values.real.dtype == np.float32
        if np.iscomplexobj(values):
            values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
        dataset = file.create_dataset(name, data=values, compression="gzip")
        dataset.attrs["MATLAB_class"] = np.bytes_("single" if single else "double")
        return dataset.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            if isinstance(value, list):
                items = [[store(file, f"#refs#/{name}{n}", item)] for n, item in enumerate(value)]
                cell = file.create_dataset(name, data=items, dtype=h5py.ref_dtype)
                cell.attrs["MATLAB_class"] = np.bytes_("cell")
            else:
                store(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_netcdf4(path, arrays, **options):
    with h5netcdf.File(path, "w") as file:
        for name, array in arrays.items():
            axes = [f"axis{number}" for number in range(array.ndim)]
            if not file.dimensions:
                file.dimensions = dict(zip(axes, array.shape, strict=True))
            file.create_variable(name, axes, data=array, **options)


def write_netcdf3(path, arrays, **attributes):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, array in arrays.items():
            axes = [f"axis{number}" for number in range(array.ndim)]
            for axis, size in zip(axes, array.shape, strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, size)
            variable = file.createVariable(name, array.dtype, axes)
            variable[:] = array
            for key, value in attributes.items():
                setattr(variable, key, value)


def parts(array):
    return {"H_re": array.real, "H_im": array.imag}


def _big_endian(array):
    return array.astype(array.dtype.newbyteorder(">"))


FORMATS = {
    "npy": lambda path, h: write_npy(path, np.ascontiguousarray(h)),
    "npy-fortran-big-endian": lambda path, h: write_npy(path, np.asfortranarray(_big_endian(h))),
    "npz": lambda path, h: write_npz(path, {"frequencies": np.arange(3.0), "H": h}),
    "npz-compressed-parts": lambda path, h: write_npz(path, parts(h), compress=True),
    "mat": lambda path, h: write_mat5(path, {"H": h}),
    "mat-compressed-parts": lambda path, h: write_mat5(path, parts(h), compress=True),
    "mat73": lambda path, h: write_mat73(path, {"H": h}),
    "h5": lambda path, h: write_hdf5(path, {"run/H": h}),
    "h5-big-endian": lambda path, h: write_hdf5(path, {"H": _big_endian(h)}),
    "nc": lambda path, h: write_netcdf4(path, parts(h)),
    "nc-classic": lambda path, h: write_netcdf3(path, parts(h)),
}


def save(native, folder, layout="native", file_format="npy", noise_dbm=BUDGET.ue_noise_dbm):
    """Write the files, and return the arguments with which `open_channels` reads `native` back."""
    arrays, text = arrange(native, layout, noise_dbm)
    suffix = file_format.partition("-")[0].removesuffix("73")
    paths = [folder / f"{layout}-{file_format}-{n}.{suffix}" for n in range(len(arrays))]
    for path, array in zip(paths, arrays, strict=True):
        FORMATS[file_format](path, array)
    return {"source": paths, "layout": text}


def cell(shape, item):
    """A MATLAB cell whose items are `item(*index)`. A dictionary is a struct."""
    items = np.empty(shape, object)
    for index in np.ndindex(shape):
        items[index] = item(*index)
    return items


def struct_array(count, element):
    fields = list(element(0))
    structs = np.empty((1, count), [(name, object) for name in fields])
    for at in range(count):
        structs[0, at] = tuple(element(at).values())
    return structs


def write_containers73(path, variables):
    """What `scipy.io.savemat` takes, laid out as MATLAB's save -v7.3 does."""

    def references(parent, name, items):
        stored = [store(refs, str(next(numbers)), item).ref for item in items.T.ravel()]
        data = np.array(stored, h5py.ref_dtype).reshape(items.T.shape)
        return parent.create_dataset(name, data=data)

    def store(parent, name, value):
        if isinstance(value, str):
            node, kind = parent.create_dataset(name, data=np.uint16([[*map(ord, value)]]).T), "char"
        elif isinstance(value, dict):
            node, kind = parent.create_group(name), "struct"
            for field, inner in value.items():
                store(node, field, inner)
        elif value.dtype.names:
            node, kind = parent.create_group(name), "struct"
            for field in value.dtype.names:
                references(node, field, value[field])
        elif value.dtype == object:
            node, kind = references(parent, name, np.atleast_2d(value)), "cell"
        elif not value.size:
            node, kind = parent.create_dataset(name, data=np.uint64(value.shape)), "double"
            node.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            data = _as_matlab_sees(np.atleast_2d(value)).T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            node, kind = parent.create_dataset(name, data=data), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        refs, numbers = file.create_group("#refs#"), itertools.count()
        for name, value in variables.items():
            store(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


CONTAINER_FORMATS = {
    "v6": scipy.io.savemat,
    "v7": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v7.3": write_containers73,
}
