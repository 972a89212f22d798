"""Run a batch command over many sites, on local processes or a Dask cluster."""
