/* The major hysteresis loop: after a long charge the voltage lies higher than after a long discharge.
 * Its state follows the net charge, and stops at either branch. So a drive stays on the lower one. */
#ifndef SOC_CELL_LOOP_H
#define SOC_CELL_LOOP_H

#include "soc_cell.h"

/* The ends of the branch state. Below 0 it adds no voltage, which leaves room for the braking of a drive. */
#define DISCHARGED (-0.25f)
#define CHARGED 1.0f

/* From 0 to 1: whether this current is more than a sensor's bias. */
static inline float flowing(const soc_cell *cell, float rate_c)
{
    return square(square(rate_c)) / (square(square(rate_c)) + square(square(cell->idle_c)));
}

/* How far one second moves a state that lies between the branches. */
static inline float branch_change(const soc_cell *cell, float rate_c)
{
    return flowing(cell, rate_c) * rate_c * ((CHARGED - DISCHARGED) * HOURS_PER_STEP) / cell->branch_span;
}

/* The share of the gap that the voltage shows. */
static inline float charged_share(float branch) { return larger(branch, 0.0f); }

/* The gap at one of the table's SOCs. */
static inline float tabulated_gap(const soc_cell *cell, int level, const soc_span *span)
{
    const soc_cube *gaps_v = &cell->branch_gaps_v;
    return mix(*cube_row(gaps_v, span->lower, level), *cube_row(gaps_v, span->upper, level), span->share);
}

/* The gap between two of them. */
static inline float branch_gap(const soc_cell *cell, const soc_span *level, const soc_span *span)
{
    return mix(tabulated_gap(cell, level->lower, span), tabulated_gap(cell, level->upper, span), level->share);
}

#endif
