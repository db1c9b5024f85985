#include "soc_delta.h"

/* The fields before DELTA_NIS are the filter's states, in the covariance's order. */
enum { ORDER = DELTA_NIS };

void soc_delta_start(float *own)
{
    for (int n = 0; n < DELTA_END; n++) {
        own[n] = 0.0f;
    }
    own[DELTA_ROOT + packed(DELTA_FADE, DELTA_FADE)] = PACK_FADE_SIGMA;
    own[DELTA_ROOT + packed(DELTA_IMBALANCE, DELTA_IMBALANCE)] = PACK_IMBALANCE_SIGMA;
    own[DELTA_ROOT + packed(DELTA_RESISTANCE, DELTA_RESISTANCE)] = PACK_RESISTANCE_SIGMA;
    own[DELTA_ROOT + packed(DELTA_MODEL_ERROR, DELTA_MODEL_ERROR)] = 1.0f;
}

/* A rank-one update of the factor, by Givens rotations. */
static inline void add_noise(float *root, int row, float sigma)
{
    float column[ORDER] = {0.0f};
    column[row] = sigma;
    UNROLLED for (int j = row; j < ORDER; j++) {
        const float length = sqrtf(square(root[packed(j, j)]) + square(column[j]));
        const float cosine = root[packed(j, j)] / length;
        const float sine = column[j] / length;
        root[packed(j, j)] = length;
        UNROLLED for (int i = j + 1; i < ORDER; i++) {
            const float entry = root[packed(i, j)];
            root[packed(i, j)] = cosine * entry + sine * column[i];
            column[i] = cosine * column[i] - sine * entry;
        }
    }
}

void soc_delta_add_noise(float *own, int row, float sigma) { add_noise(&own[DELTA_ROOT], row, sigma); }

void soc_delta_predict(float *own, float forgotten)
{
    float *root = &own[DELTA_ROOT];
    own[DELTA_MODEL_ERROR] *= 1.0f - forgotten;
    UNROLLED for (int j = 0; j < ORDER; j++) {
        root[packed(DELTA_MODEL_ERROR, j)] *= 1.0f - forgotten;
    }
    add_noise(root, DELTA_FADE, PACK_FADE_DRIFT);
    add_noise(root, DELTA_IMBALANCE, PACK_IMBALANCE_DRIFT);
    add_noise(root, DELTA_RESISTANCE, PACK_RESISTANCE_DRIFT);
    add_noise(root, DELTA_MODEL_ERROR, sqrtf(forgotten * (2.0f - forgotten)));
}

/* Volts per unit of SOC, over all the SOCs that the cell may have, the median cell's uncertainty included. */
static float voltage_slope(const float *own, const soc_median *median, const soc_span *bracket, float factor)
{
    const float soc = cell_soc(own, median->soc);
    const float interval = STEP * sqrtf(delta_variance(own, median->soc) + square(median->soc_sigma));
    float above[COLUMNS], below[COLUMNS];
    soc_cell_look_up(&soc_delta_cell, smaller(soc + interval, 1.0f), bracket, above);
    soc_cell_look_up(&soc_delta_cell, smaller(soc - interval, 1.0f), bracket, below);
    const float rise_v =
        expected_voltage(above, median->regressors, factor) - expected_voltage(below, median->regressors, factor);
    return larger(rise_v / (2.0f * interval), PACK_LEAST_SLOPE_V);
}

/* The measurement is the cell's voltage less the median's, in which the errors that they share cancel. */
void soc_delta_correct(float *own, const soc_median *median, float voltage_v, float temperature_c,
                       float balancing_c)
{
    const soc_span bracket = soc_cell_bracket(&soc_delta_cell, temperature_c);
    const float *regressors = median->regressors;
    const float growth = own[DELTA_FADE] + own[DELTA_RESISTANCE];
    const float factor = median->resistance_ratio * (1.0f + growth);
    const float slope = voltage_slope(own, median, &bracket, factor);
    float *root = &own[DELTA_ROOT];
    float row[COLUMNS], jacobian[ORDER], slopes[ORDER], kalman_gain[ORDER];
    soc_cell_look_up(&soc_delta_cell, cell_soc(own, median->soc), &bracket, row);

    const float drop_v = median->resistance_ratio * resistive_drop(row, regressors);
    const float polarisation_v = drop_v - median->resistance_ratio * row[OHMIC] * regressors[OHMIC];
    const float error_v = sqrtf(square(PACK_CHANNEL_V) + square(PACK_TABLE_SHARE * row[SLOW_ERROR]) +
                                square(PACK_POLARISATION_SHARE * growth * polarisation_v));
    const float expected_v = expected_voltage(row, regressors, factor) + factor * resistance(row) * balancing_c;
    const float innovation = voltage_v - expected_v - median->misfit_v - error_v * own[DELTA_MODEL_ERROR];
    const float noise = square(PACK_NOISE_V) + square(PACK_NOISE_SHARE * error_v) +
                        square(PACK_FAST_SHARE * row[FAST_ERROR]) + square(PACK_MEDIAN_SHARE * slope * median->soc_sigma);
    if (own[DELTA_NIS] > PACK_SURPRISE_NIS.low) {
        const float unexplained = smaller(fabsf(innovation) / slope, PACK_IMBALANCE_SIGMA);
        soc_delta_add_noise(own, DELTA_IMBALANCE,
                            PACK_SURPRISE_SHARE * ramp(own[DELTA_NIS], PACK_SURPRISE_NIS) * unexplained);
    }

    jacobian[DELTA_FADE] = slope * (median->soc - 1.0f) + drop_v;
    jacobian[DELTA_IMBALANCE] = slope;
    jacobian[DELTA_RESISTANCE] = drop_v;
    jacobian[DELTA_MODEL_ERROR] = error_v;
    float variance = noise;
    UNROLLED for (int j = 0; j < ORDER; j++) {
        slopes[j] = 0.0f;
        UNROLLED for (int i = j; i < ORDER; i++) {
            slopes[j] = add_product(slopes[j], jacobian[i], root[packed(i, j)]);
        }
        variance += square(slopes[j]);
    }
    /* The noise grows with this very innovation, so a voltage spike discounts itself. */
    const float nis = square(innovation) / variance;
    own[DELTA_NIS] = mix(own[DELTA_NIS], smaller(nis, PACK_MOST_NIS), PACK_NIS_GAIN);
    shrink_root(ORDER, root, slopes, noise + variance * square(nis * (1.0f / PACK_OUTLIER_NIS)), kalman_gain);

    own[DELTA_FADE] = hold(own[DELTA_FADE] + kalman_gain[DELTA_FADE] * innovation, PACK_FADE);
    own[DELTA_IMBALANCE] += kalman_gain[DELTA_IMBALANCE] * innovation;
    /* Past the table's ends the voltage says nothing that could bring the cell back. */
    const float soc = cell_soc(own, median->soc);
    own[DELTA_IMBALANCE] += hold(soc, BOUNDS_TABLE_SOC) - soc;
    own[DELTA_RESISTANCE] = hold(own[DELTA_RESISTANCE] + kalman_gain[DELTA_RESISTANCE] * innovation, PACK_RESISTANCE);
    own[DELTA_MODEL_ERROR] = clamp(own[DELTA_MODEL_ERROR] + kalman_gain[DELTA_MODEL_ERROR] * innovation,
                                   -BOUNDS_MODEL_ERROR_SIGMAS, BOUNDS_MODEL_ERROR_SIGMAS);
}
