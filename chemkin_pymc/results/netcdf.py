"""A trace as the bytes of a netCDF-4 file. They are built in memory, since HDF5 does not report a full disk cleanly."""

import io

import numpy as np
import xarray as xr


def to_netcdf(trace: xr.DataTree) -> bytes:
    """A fit's own trace is written straight to HDF5, ten times as fast as xarray would. Any other goes to xarray."""
    import h5py

    if trace.variables or trace.attrs or not all(map(_is_plain, trace.children.values())):
        # Copied out at once, since early Python 3.12 crashes if it collects a buffer together with a view of it.
        return bytes(trace.to_netcdf(engine="h5netcdf"))
    with h5py.File(content := io.BytesIO(), "w", track_order=True) as file:
        for name, node in trace.children.items():
            group = file.create_group(name, track_order=True)
            group.attrs.update(node.attrs)
            labels = {key: each for key, each in node.coords.variables.items() if key not in node.sizes}
            for key in [*node.sizes, *labels, *node.data_vars]:
                variable = node.variables[key]
                values = variable.values
                stored = {"b": np.int8, "U": h5py.string_dtype()}.get(values.dtype.kind, values.dtype)
                written = group.create_dataset(key, data=values.astype(stored, copy=False))
                if values.dtype == bool:
                    written.attrs["dtype"] = "bool"
                if key in node.sizes:
                    written.make_scale(key)
                    continue
                for axis, dim in enumerate(variable.dims):
                    written.dims[axis].attach_scale(group[dim])
            if labels:
                group.attrs["coordinates"] = " ".join(map(str, labels))
    return content.getvalue()


def _is_plain(node: xr.DataTree) -> bool:
    """Whether it holds only numbers and text, with labels along every dimension, and so needs no conventions."""
    variables = node.variables
    return (
        not node.children
        and all(type(value) in (str, int, float) for value in node.attrs.values())
        and all(dim in variables and variables[dim].dims == (dim,) and size for dim, size in node.sizes.items())
        and all(isinstance(name, str) and name.replace("_", "").isalnum() for name in [node.name, *variables])
        and all(each.dtype.kind in "biufU" and each.ndim and not each.attrs for each in variables.values())
    )
