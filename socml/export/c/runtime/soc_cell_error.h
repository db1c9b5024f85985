/* How far the cell model's voltage may be off at one moment.
 *
 * The table holds the error that the model showed on its own runs. Here that error grows wherever the cell's
 * temperature, load, history or age is unlike those runs. It has two parts: a lasting one, which an estimator
 * can learn while the SOC stays near one value, and white noise, which it cannot.
 */
#ifndef SOC_CELL_ERROR_H
#define SOC_CELL_ERROR_H

#include "soc_cell.h"
#include "soc_thresholds.h"

typedef struct {
    float offset_scale;     /* the lasting error, as a multiple of the table's */
    float offset_per_soc;   /* the share of it that is forgotten per unit of SOC moved */
    float offset_per_s;     /* and per second */
    float noise_scale;      /* the white noise, as a multiple of the table's fast error */
    float noise_v;          /* the white noise that is always there */
    float load_scale;       /* how strongly both parts follow the recent load, per C */
    float charge_seen_c;    /* the highest sustained charging current in the training runs */
    float novelty_scale;    /* the share of the drop of a current beyond the runs' that counts as error */
    float unseen_span_c;    /* the distance from the trained temperatures at which the error has doubled */
    float ageing_error;     /* how fast the lasting error grows as the cell ages */
    float ageing_noise;     /* and the white noise */
    float charged_shift_v;  /* how far above the table the voltage lies after a sustained charge */
    float charged_error_v;  /* the lasting error after such a charge */
    float gentle_error_v;   /* and under a gentler load than the training runs' */
    float discharge_seen_c; /* the highest sustained discharging current in the training runs */
    float peak_seen_c;      /* the highest current of any length that the table's errors cover */
} soc_error_model;

typedef struct {
    float lasting_v;      /* the standard deviation of the lasting error */
    float variance;       /* of the white noise */
    float table_variance; /* both of the table's own errors here, without the tuned scales */
    float unseen_v;       /* the part of each error that is due to a current beyond the runs' */
} soc_voltage_error;

/* What a sustained charge or a gentle load does to the voltage. Drive cycles show neither. */
typedef struct {
    float shift_v; /* how far above the table it lies */
    float error_v; /* the lasting error */
} soc_history_error;

/* The share of the lasting error that this second replaces. An error belongs to a place in the table, so a
 * resting cell gives the same evidence again, and no new. */
static inline float forgotten_share(const soc_error_model *model, float soc_moved)
{
    return smaller(model->offset_per_soc * fabsf(soc_moved) + model->offset_per_s, 1.0f);
}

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

/* The error at one row of the table. `factor` is the condition_factor, `ageing` is 0 for the tested cell, and
 * `further_v` adds to the lasting error. */
static inline soc_voltage_error voltage_error(const soc_error_model *model, const float *row,
                                              const float *regressors, float factor, float ageing, float further_v)
{
    const float charge_c = larger(regressors[MEDIUM_PAIR], regressors[SLOW_PAIR]) - model->charge_seen_c;
    const float sustained_v = resistance(row) * larger(charge_c, unseen_discharge(model, regressors));
    const float peak_v = row[OHMIC] * larger(fabsf(regressors[OHMIC]) - model->peak_seen_c, 0.0f);
    const float unseen_v = model->novelty_scale * (sustained_v + peak_v);
    const float aged_factor = factor * (1.0f + model->ageing_noise * ageing);
    const soc_voltage_error error = {
        (model->offset_scale * factor + model->ageing_error * ageing) * row[SLOW_ERROR] + unseen_v + further_v,
        square(model->noise_scale * row[FAST_ERROR] * aged_factor) + square(model->noise_v) + square(unseen_v),
        (square(row[SLOW_ERROR]) + square(row[FAST_ERROR])) * square(aged_factor),
        unseen_v,
    };
    return error;
}

/* How far the cell is from the tested one, as a share of its capacity. */
static inline float ageing_of(float capacity_fade, float resistance_growth)
{
    return sqrtf(square(capacity_fade) + square(ERROR_RESISTANCE_AGEING * resistance_growth));
}

/* The lasting error of an aged cell's resistive drop. */
static inline float aged_drop_error(const soc_error_model *model, const float *row, float ageing, float load_c)
{
    return model->ageing_error * ageing * ERROR_AGED_DROP_SHARE * resistance(row) * load_c;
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
