/* The cell model: an enhanced self-correcting circuit over SOC and temperature.
 *
 * The terminal voltage is a sum of regressors (1, the hysteresis state, the current, and the currents through
 * the RC pairs), each times a coefficient from one table. Currents are in C.
 */
#ifndef SOC_CELL_H
#define SOC_CELL_H

#include "soc_kernel.h"

/* The table's columns: a coefficient for each regressor, then the model's own RMS error; all in volts. */
enum { OCV, HYSTERESIS, OHMIC, KINETIC, FASTEST_PAIR, FAST_PAIR, MEDIUM_PAIR, SLOW_PAIR, REGRESSORS };
enum { SLOW_ERROR = REGRESSORS, FAST_ERROR, COLUMNS };

/* One tanh layer, and a linear output layer for each SOC of the table. */
typedef struct {
    soc_cube hidden; /* [1][units][inputs + 1] */
    soc_cube output; /* [socs][outputs][units + 1] */
} soc_cell_net;

typedef struct {
    float capacity_ah;
    float coulombic_efficiency;
    soc_vector temperatures_c;
    soc_vector warmths;    /* those temperatures on the axis along which they are blended */
    soc_vector socs;
    soc_cube table;        /* [temperatures][socs][COLUMNS] */
    soc_vector pair_gains; /* 1 - exp(-1 s / time constant) of each RC pair, the fastest first */
    float hysteresis_rate; /* per unit of SOC moved */
    float kinetic_c;       /* the current at which the kinetic drop levels off */
    float idle_c;          /* a smaller current may be the sensor's bias, and leaves the hysteresis alone */
    float loaded_c;        /* with more current at the first sample, the cell was in use before it */
    /* The rest is empty or 0 in a model without a major hysteresis loop, or without nets. */
    float branch_span;        /* the SOC that takes the cell from one branch of that loop to the other */
    soc_cube branch_gaps_v;   /* [temperatures][socs][1]: how far its charge branch lies above the table */
    soc_cell_net voltage_net; /* what the voltage of the table and the loop lacks */
    soc_cell_net error_net;   /* the logarithms of the factors on the table's two errors */
} soc_cell;

/* The two tabulated temperatures around this one. */
soc_span soc_cell_bracket(const soc_cell *cell, float temperature_c);

/* Fill `row` with the table's columns at this SOC and bracket. */
void soc_cell_look_up(const soc_cell *cell, float soc, const soc_span *bracket, float row[COLUMNS]);

/* Rises like the current near zero, then levels off as a charge-transfer overpotential does. */
static inline float saturated(const soc_cell *cell, float rate_c)
{
    return rate_c / sqrtf(1.0f + square(rate_c / cell->kinetic_c));
}

/* The Pade form of 1 - exp(-moved), which unlike that keeps its digits at a small current. */
static inline float hysteresis_gain(const soc_cell *cell, float rate_c)
{
    const float moved = cell->hysteresis_rate * larger(fabsf(rate_c) - cell->idle_c, 0.0f) * HOURS_PER_STEP;
    return moved / (1.0f + 0.5f * moved);
}

/* From 0 to 1: whether the cell was in use before a first sample that shows this current. */
static inline float under_load(const soc_cell *cell, float rate_c)
{
    return square(rate_c) / (square(rate_c) + square(cell->loaded_c));
}

/* With no history known: a full cell was last charged, and an empty one discharged. */
static inline float rested_hysteresis(float soc) { return square(2.0f * soc - 1.0f) * (2.0f * soc - 1.0f); }

/* Move the regressors on by one second. */
static inline void advance_cell(const soc_cell *cell, float *regressors, float rate_c)
{
    regressors[OCV] = 1.0f;
    regressors[HYSTERESIS] =
        mix(regressors[HYSTERESIS], rate_c > 0.0f ? 1.0f : -1.0f, hysteresis_gain(cell, rate_c));
    regressors[OHMIC] = rate_c;
    regressors[KINETIC] = saturated(cell, rate_c);
    UNROLLED for (int n = FASTEST_PAIR; n < REGRESSORS; n++) {
        /* The fastest pair is the double layer, which charges through the kinetic drop. */
        const float towards = n == FASTEST_PAIR ? regressors[KINETIC] : rate_c;
        regressors[n] = mix(regressors[n], towards, cell->pair_gains.at[n - FASTEST_PAIR]);
    }
}

/* Fill in the share of each state's own value that advance_cell forgets: one less its derivative. */
static inline void decay_shares(const soc_cell *cell, float rate_c, float shares[REGRESSORS])
{
    shares[HYSTERESIS] = hysteresis_gain(cell, rate_c);
    UNROLLED for (int n = FASTEST_PAIR; n < REGRESSORS; n++) {
        shares[n] = cell->pair_gains.at[n - FASTEST_PAIR];
    }
}

/* Move the RC pairs on by many seconds of a steady current, and fill in the share that each forgets. */
static inline void relax(const soc_cell *cell, float *regressors, float seconds, float rate_c,
                         float shares[REGRESSORS])
{
    for (int n = FASTEST_PAIR; n < REGRESSORS; n++) {
        /* The two limits keep the logarithm finite and the exponential above float32's smallest number. */
        const float exponent = seconds * logf(larger(1.0f - cell->pair_gains.at[n - FASTEST_PAIR], 1e-9f));
        shares[n] = 1.0f - expf(larger(exponent, -30.0f));
        regressors[n] = mix(regressors[n], rate_c, shares[n]);
    }
}

static inline float terminal_voltage(const float *row, const float *regressors)
{
    float overpotential = 0.0f;
    UNROLLED for (int n = HYSTERESIS; n < REGRESSORS; n++) {
        overpotential = add_product(overpotential, row[n], regressors[n]);
    }
    return row[OCV] + overpotential;
}

static inline float resistive_drop(const float *row, const float *regressors)
{
    float total = 0.0f;
    UNROLLED for (int n = OHMIC; n < REGRESSORS; n++) {
        total = add_product(total, row[n], regressors[n]);
    }
    return total;
}

/* Volts per C of a small, lasting current. */
static inline float resistance(const float *row)
{
    float total = 0.0f;
    UNROLLED for (int n = OHMIC; n < REGRESSORS; n++) {
        total += row[n];
    }
    return total;
}

/* The volts per C in the first second of a step in the current, in which about half of the kinetic drop and
 * of the fastest pair's has built up. */
static inline float step_resistance(const float *row)
{
    return row[OHMIC] + 0.5f * (row[KINETIC] + row[FASTEST_PAIR]);
}

#endif
