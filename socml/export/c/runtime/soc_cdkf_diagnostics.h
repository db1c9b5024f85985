/* Judging a voltage reading: is it stuck, late, a jump, or beyond explanation?
 * These checks see the reading and what was expected of it, and nothing of the filter's algebra. */
#ifndef SOC_CDKF_DIAGNOSTICS_H
#define SOC_CDKF_DIAGNOSTICS_H

#include "soc_kernel.h"

typedef struct {
    float rate_c, voltage_v, temperature_c;
    float resumed; /* 1 after a start or a gap, when there is no previous sample to compare with */
    float slept;   /* 1 after a sleep that was long enough to hide a charge */
} soc_reading;

typedef struct {
    float innovation;        /* the reading less its prediction */
    float variance;          /* of that prediction */
    float table_variance;    /* of the cell model's own error */
    float drop_v;            /* the resistive drop in the prediction */
    float step_resistance_v; /* the volts per C by which the voltage follows a step within a second */
} soc_expectation;

typedef struct {
    float live;        /* 1 for a sensor that follows the voltage, and near 0 for one that is stuck */
    float contradicts; /* 1 for a reading that neither the estimate nor any known error explains */
    float nis;         /* against all the errors that a sound cell and sensor may show */
    float jumped;      /* 1 for a reading that has left the last sound one by more than the current explains */
} soc_diagnosis;

/* Judge the reading, and count it for or against the estimate. */
soc_diagnosis soc_cdkf_diagnose(float patience_s, float *state, const soc_reading *reading,
                                const soc_expectation *expected);

/* The current at the moment when a late voltage was read. Over time it counts the same charge. */
static inline float delayed_rate(float *state, float rate_c, bool resumed)
{
    if (resumed) {
        state[CDKF_LAST_RATE] = rate_c;
    }
    return mix(rate_c, state[CDKF_LAST_RATE], state[CDKF_LAG]);
}

/* A correction moves the next prediction, and that change of the innovation is no jump. */
static inline void note_correction(float *state, float corrected_v) { state[CDKF_LAST_INNOVATION] -= corrected_v; }

#endif
