/* Private to the library: a cell as the gauge sees it, and what the cell model makes of it under a steady
 * current. Such a condition, with the offsets NOW_*, is all that the gauge knows of an estimator's state.
 * It begins with the gauge's own fields, GAUGE_*. Currents are in C, and charges are shares of the capacity. */
#ifndef SOC_GAUGE_H
#define SOC_GAUGE_H

#include "soc_gauge_tracking.h"
#include "soc_leader.h"

/* The terms of the voltage: one for each regressor, the learned resistance's, and the voltage net's.
 * After them stands the cell model's lasting error. */
enum { AGEING_TERM = REGRESSORS, NET_TERM, TERMS, LASTING_ERROR = TERMS, PARTS };
enum { DISCHARGE_SIDE, CHARGE_SIDE };

/* How the cell answers a step of its current. Each has a row for discharge and one for charge. */
typedef struct {
    soc_matrix weights;        /* [2][TERMS]: the factor on the change of each term */
    soc_matrix by_soc;         /* what each SOC and temperature of the cell model adds to the factors */
    soc_matrix by_temperature; /* on its resistive terms */
    soc_matrix errors;         /* [2][2]: the change's sigma, as shares of itself and of the lasting error */
    soc_vector seen_c;         /* the highest current that the runs held for some seconds */
    soc_vector most_c;         /* the cap on the current */
} soc_pulses;

extern const soc_pulses soc_fitted_pulses; /* in soc_tables.c */
extern const float soc_fitted_taper_c;     /* the current at which a charge at constant voltage ends */

/* ---- soc_gauge.c ---- */

/* Returns false before the first sample. */
bool soc_gauge_condition(const soc_state *s, float now[NOW_END]);

void soc_gauge_copy(const float *now, float *copy);

/* Fill `ahead` with the condition after a steady current, at the same temperature. */
void soc_gauge_hold(const float *now, float rate_c, float seconds, float ahead[NOW_END]);

/* The cell's voltage. Fills in its terms and its error. The nets cost the most: without them, their term and
 * the error stay as they are in `parts`. */
float soc_gauge_voltage(const float *now, bool with_nets, float parts[PARTS]);

/* ---- soc_gauge_power.c ---- */

typedef struct {
    int side;
    float sign; /* of the current */
    float horizon_s, sigmas, limit_v;
} soc_question;

/* A pulse from one condition. */
typedef struct {
    const float *now;
    float weights[TERMS];
    float before[PARTS], after[PARTS];
} soc_pulse;

/* Returns false if an argument is out of range. */
bool soc_gauge_ask(int side, float horizon_s, float sigmas, float limit_v, soc_question *ask);

/* Returns the cell model's voltage before the pulse. */
float soc_gauge_begin_pulse(const float *now, int side, bool with_nets, soc_pulse *pulse);

/* How far the voltage will have moved at the horizon. `rate_c` is the size of the current. */
float soc_gauge_change(soc_pulse *pulse, const soc_question *ask, float rate_c, bool with_nets);

/* The cap, or the current that reaches empty or full. */
float soc_gauge_most_rate(const float *now, const soc_question *ask);

/* The size of the current, up to `most_c`. Sets the voltage that is expected at its end. */
float soc_gauge_limit(const float *now, const soc_question *ask, float most_c, float *voltage_v);

/* ---- soc_gauge_energy.c ---- */

/* Positive charges. A load is given as a current or as a power, and the other is 0. */
typedef struct {
    float rate_c;
    float power;  /* in volts times C */
    float peak_c; /* how far the peaks of a discharge lie beyond its mean */
    float variance;
} soc_load;

#define ANY_CHARGE_AH (10.0f * SOC_CAPACITY_AH)

static inline soc_load recent_discharge(const float *now)
{
    const float mean_c = larger(now[GAUGE_MEAN], LEAST_LOAD_C);
    const soc_load load = {
        -mean_c, 0.0f, larger(now[GAUGE_PEAK] - mean_c, 0.0f), larger(now[GAUGE_SQUARE] - square(mean_c), 0.0f),
    };
    return load;
}

/* One cell's load, from a user's arguments. Returns false if they are out of range. */
bool soc_gauge_load(const float *now, float current_a, float power_w, soc_load *load);

/* It also ends once `most_ah` has flowed, as a pack does when another of its cells gets there. */
soc_remainder soc_gauge_look_ahead(const float *start, const soc_load *load, float most_ah);

#endif
