/* One cell's estimator on a simulation's clock: steps of any length in, whole seconds to soc_step. */
#ifndef SOC_UNIT_H
#define SOC_UNIT_H

#include "soc.h"

/* The value references of modelDescription.xml. The real variables that can be set come first. */
enum {
    VR_CURRENT_A,
    VR_VOLTAGE_V,
    VR_TEMPERATURE_C,
    VR_INITIAL_SOC,
    VR_INITIAL_SIGMA,
    VR_ESTIMATE,
    VR_SIGMA,
    VR_CAPACITY_AH,
    VR_CAPACITY_SIGMA_AH,
    VR_RESISTANCE_RATIO,
    VR_FLAGS,
    VR_ASLEEP,
    VR_DISCHARGE_LIMIT_A,
    VR_CHARGE_LIMIT_A,
    VR_DISCHARGE_LIMIT_W,
    VR_CHARGE_LIMIT_W,
    VR_ENERGY_WH,
    VR_TIME_TO_EMPTY_S,
    VR_TIME_TO_FULL_S,
    VR_DISPLAY
};
enum { INPUTS = VR_INITIAL_SOC, SETTABLE = VR_ESTIMATE };

/* It holds no pointer, so it may be copied. */
typedef struct {
    double settable[SETTABLE];
    /* As soc_sampler, but in double: at 10 kHz, float32 would round the mean voltage by a millivolt. */
    double integrals[INPUTS];
    double usable_s, elapsed_s;
    double asleep_s;
    uint32_t asleep;
    uint32_t flags;
    soc_state cell;
} soc_unit;

/* Give every variable its start value. */
void soc_unit_reset(soc_unit *unit);

/* Start the estimator from the parameters. */
void soc_unit_start(soc_unit *unit);

/* Hold the inputs for this long, and step the estimator at each second that this completes. */
void soc_unit_advance(soc_unit *unit, double step_s);

/* Returns 0 if there is no such real variable. */
int soc_unit_read(const soc_unit *unit, unsigned int reference, double *value);

#endif
