"""The square-root central difference Kalman filter (after Ogundana 2024).

Read `step` first. It joins three parts that know nothing of each other: the filter's `algebra`, the cell and
its sensors in `system`, and the `diagnostics` of the voltage reading.
"""
