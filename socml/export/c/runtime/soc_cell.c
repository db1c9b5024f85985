#include "soc_cell.h"

#define AXIS_PER_C 0.04f

/* Resistance is nearly straight in this exponential, unlike in degrees. */
soc_span soc_cell_bracket(const soc_cell *cell, float temperature_c)
{
    return soc_locate(&cell->warmths, -expf(-AXIS_PER_C * temperature_c));
}

void soc_cell_look_up(const soc_cell *cell, float soc, const soc_span *bracket, float row[COLUMNS])
{
    const soc_span level = soc_locate(&cell->socs, soc);
    const float warm_share = bracket->share;
    const float *cold_low = cube_row(&cell->table, bracket->lower, level.lower);
    const float *cold_high = cold_low + COLUMNS;
    const float *warm_low = cube_row(&cell->table, bracket->upper, level.lower);
    const float *warm_high = warm_low + COLUMNS;
    UNROLLED for (int n = 0; n < COLUMNS; n++) {
        const float cold = mix(cold_low[n], cold_high[n], level.share);
        const float warm = mix(warm_low[n], warm_high[n], level.share);
        row[n] = mix(cold, warm, warm_share);
    }
}
