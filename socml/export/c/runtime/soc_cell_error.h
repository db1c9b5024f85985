/* How far the cell model's voltage may be off at one moment.
 *
 * The table holds the error that the model showed on its runs, and a net or fixed rules say how that changes.
 * Here it is scaled as tuning found best, and grows with the cell's age. It has two parts: a lasting one, which
 * an estimator can learn while the SOC stays near one value, and white noise, which it cannot.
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

/* The share of the lasting error that this second replaces. An error belongs to a place in the table, so a
 * resting cell gives the same evidence again, and no new. */
static inline float forgotten_share(const soc_error_model *model, float soc_moved)
{
    return smaller(model->offset_per_soc * fabsf(soc_moved) + model->offset_per_s, 1.0f);
}

/* The error at one row of the table. `ageing` is 0 for the tested cell, and `further_v` adds to the lasting
 * error. `factor` and `unseen_v` come from soc_cell_rules.h; with nets they are 1 and 0. */
static inline soc_voltage_error voltage_error(const soc_error_model *model, const float *row, float factor,
                                              float ageing, float unseen_v, float further_v)
{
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

#endif
