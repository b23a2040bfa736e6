"""Write results to NetCDF, Zarr, tables and GIS files, and read NetCDF and Zarr back.

The writers of NetCDF and Zarr use these words. A block is a part of an array that is computed in one go, and
a chunk is a part of a block that the file stores and compresses on its own. The skeleton is what is small
enough to be written at once: coordinates, attributes, and variables that do not hold floats.
"""
