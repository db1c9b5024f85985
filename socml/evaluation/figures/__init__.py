"""The report's figures. Each function returns one, stamped with the cell that it shows."""
