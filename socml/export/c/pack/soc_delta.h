/* Private to the library: each cell's delta filter, which follows how it differs from the median cell.
 *
 *     SOC of the cell = SOC + imbalance + fade * (SOC - 1)
 *
 * Both coefficients barely move. So the current sensor's bias, gaps, sleep and whatever else the median cell's
 * estimator corrects reach every cell at once, and a cell's own filter runs only once in PACK_TURNS seconds.
 */
#ifndef SOC_DELTA_H
#define SOC_DELTA_H

#include "soc_algebra.h"
#include "soc_cell.h"
#include "soc_thresholds.h"

extern const soc_cell soc_delta_cell; /* in soc_tables.c */

/* soc_pack.gauge: 1 more than the displayed SOC, or 0 before the first sample; then how far each cell's last
 * usable voltage and temperature lay above the median cell's. */
enum { SHOWN, ABOVE_V, ABOVE_C = ABOVE_V + SOC_PACK_CELLS };

/* The median cell in this second. */
typedef struct {
    const float *regressors;
    float soc, soc_sigma, resistance_ratio;
    float misfit_v; /* its voltage, less what the cell model expects */
} soc_median;

static inline float cell_soc(const float *own, float soc)
{
    return soc + own[DELTA_IMBALANCE] + own[DELTA_FADE] * (soc - 1.0f);
}

/* Of cell_soc, given the median cell's SOC. */
static inline float delta_variance(const float *own, float soc)
{
    const float *root = &own[DELTA_ROOT];
    return square(add_product(root[packed(1, 0)], soc - 1.0f, root[0])) + square(root[packed(1, 1)]);
}

/* With all resistances times `factor`. */
static inline float expected_voltage(const float *row, const float *regressors, float factor)
{
    return row[OCV] + row[HYSTERESIS] * regressors[HYSTERESIS] + factor * resistive_drop(row, regressors);
}

void soc_delta_start(float *own);

/* Add `sigma` squared to the variance of the state at `row`. */
void soc_delta_add_noise(float *own, int row, float sigma);

/* `forgotten` is the share of the persistent voltage error that has faded since the cell's last turn. */
void soc_delta_predict(float *own, float forgotten);

/* `balancing_c` is the cell's balancing current less the median's. */
void soc_delta_correct(float *own, const soc_median *median, float voltage_v, float temperature_c,
                       float balancing_c);

#endif
