/* Fixed rules for where a cell model without nets may be wrong: wherever the cell's temperature, load or
 * history is unlike the training runs'. */
#ifndef SOC_CELL_RULES_H
#define SOC_CELL_RULES_H

#include "soc_cell_error.h"

/* What a sustained charge or a gentle load does to the voltage. Drive cycles show neither. */
typedef struct {
    float shift_v; /* how far above the table it lies */
    float error_v; /* the lasting error */
} soc_history_error;

/* The current, in C, by which the slow RC pair lies beyond the training runs'. */
static inline float unseen_discharge(const soc_error_model *model, const float *regressors)
{
    return larger(-regressors[SLOW_PAIR] - model->discharge_seen_c, 0.0f);
}

/* The factor on the table's errors for the distance from the trained temperatures, and for the load. */
static inline float condition_factor(const soc_error_model *model, const soc_cell *cell, const soc_span *span,
                                     float temperature_c, float load_c)
{
    const float distance_c = smaller(fabsf(temperature_c - cell->temperatures_c.at[span->lower]),
                                     fabsf(temperature_c - cell->temperatures_c.at[span->upper]));
    const float extrapolation = smaller(1.0f + square(distance_c / model->unseen_span_c), ERROR_MOST_EXTRAPOLATION);
    return extrapolation * (1.0f + model->load_scale * load_c) / (1.0f + model->load_scale * ERROR_USUAL_LOAD_C);
}

/* The error, in volts, that is due to a current beyond the training runs'. */
static inline float unseen_error(const soc_error_model *model, const float *row, const float *regressors)
{
    const float charge_c = larger(regressors[MEDIUM_PAIR], regressors[SLOW_PAIR]) - model->charge_seen_c;
    const float sustained_v = resistance(row) * larger(charge_c, unseen_discharge(model, regressors));
    const float peak_v = row[OHMIC] * larger(fabsf(regressors[OHMIC]) - model->peak_seen_c, 0.0f);
    return model->novelty_scale * (sustained_v + peak_v);
}

static inline soc_history_error history_error(const soc_error_model *model, const float *regressors, float soc,
                                        float load_c, float hysteresis_sigma)
{
    const float charged = square(clamp(regressors[HYSTERESIS], 0.0f, 1.0f));
    const float perhaps_charged =
        square(clamp(regressors[HYSTERESIS] + ERROR_CHARGED_SIGMAS * hysteresis_sigma, 0.0f, 1.0f));
    const float gentle = 1.0f / (1.0f + square(square((load_c + fabsf(regressors[SLOW_PAIR])) / ERROR_GENTLE_LOAD_C)));
    const float shift_v = model->charged_shift_v * (1.0f - ramp(soc, ERROR_TOP_SOC));
    const float untrained_v = larger(charged * model->charged_error_v, gentle * model->gentle_error_v);
    const soc_history_error history = {
        charged * shift_v,
        (1.0f - ramp(soc, ERROR_NEAR_FULL_SOC)) * untrained_v + (perhaps_charged - charged) * shift_v,
    };
    return history;
}

#endif
