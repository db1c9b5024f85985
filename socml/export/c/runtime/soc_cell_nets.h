/* The cell model's two nets: one for what the table's voltage lacks, and one for how far off the sum may be.
 * Their hidden layers see the temperature, load and history. The SOC chooses the output layer. */
#ifndef SOC_CELL_NETS_H
#define SOC_CELL_NETS_H

#include "soc_cell_loop.h"

/* Run the hidden layers, and put the errors that the net expects in place of the table's in `row`.
 * `level` is the SOC's place in the table. `units` keeps the voltage net's hidden layer. */
void soc_cell_run_nets(const soc_cell *cell, const float *regressors, float load_c, float branch,
                       float temperature_c, const soc_span *level, float *units, float row[COLUMNS]);

/* The volts that the table lacks at one SOC. */
float soc_cell_net_voltage(const soc_cell *cell, const float *units, const soc_span *level, const soc_span *span);

#endif
