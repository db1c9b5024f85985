"""Local and Dask pools, the job cache, and the hashing and encoding behind it."""
