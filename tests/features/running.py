import xarray as xr

import oocore


def features(*arguments, **options):
    return oocore.compare_features(*arguments, rng=0, **options).compute()


def labelled(values, sheet):
    """The values, with the columns of a sheet as coordinates of the samples."""
    coordinates = {name: ("sample", column.to_numpy()) for name, column in sheet.items()}
    return xr.DataArray(values, coordinates, ("sample", "feature"))
