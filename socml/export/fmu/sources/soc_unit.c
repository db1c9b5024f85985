#include "soc_unit.h"

#include <float.h>
#include <string.h>

#include "soc_kernel.h"
#if SOC_HAS_GAUGE
#include "soc_gauge.h"
#endif

/* Ten steps of 0.1 s do not add up to 1 in binary, and yet they complete a second. */
#define SLACK_S 1e-7

void soc_unit_reset(soc_unit *unit)
{
    memset(unit, 0, sizeof *unit);
    /* The voltage starts at 0, which is rejected: an input left unconnected gives no estimate. */
    unit->settable[VR_TEMPERATURE_C] = 25.0;
    unit->settable[VR_INITIAL_SOC] = -1.0;
    unit->settable[VR_INITIAL_SIGMA] = 0.3;
    soc_unit_start(unit);
}

void soc_unit_start(soc_unit *unit)
{
    if (unit->settable[VR_INITIAL_SOC] < 0.0) {
        soc_init(&unit->cell);
    } else {
        soc_init_from(&unit->cell, (float)unit->settable[VR_INITIAL_SOC], (float)unit->settable[VR_INITIAL_SIGMA]);
    }
    unit->flags = soc_read(&unit->cell).flags;
}

static float single(double value) { return fabs(value) <= (double)FLT_MAX ? (float)value : FLT_MAX; }

static void begin_second(soc_unit *unit)
{
    memset(unit->integrals, 0, sizeof unit->integrals);
    unit->usable_s = 0.0;
}

/* Inputs that soc_step would reject are left out of the mean. */
static void integrate(soc_unit *unit, double span_s)
{
    const double *inputs = unit->settable;
    const soc_sample sample = {single(inputs[0]), single(inputs[1]), single(inputs[2])};
    unit->elapsed_s += span_s;
    if (is_within(&soc_model.accepted, &sample)) {
        unit->usable_s += span_s;
        for (int n = 0; n < INPUTS; n++) {
            unit->integrals[n] += span_s * inputs[n];
        }
    }
}

static void complete_second(soc_unit *unit)
{
    float mean[INPUTS];
    for (int n = 0; n < INPUTS; n++) {
        mean[n] = unit->usable_s > SLACK_S ? (float)(unit->integrals[n] / unit->usable_s) : FLT_MAX;
    }
    unit->flags = soc_step(&unit->cell, mean[0], mean[1], mean[2]).flags;
    unit->elapsed_s -= 1.0;
    begin_second(unit);
}

void soc_unit_advance(soc_unit *unit, double step_s)
{
    if (unit->asleep != 0u) {
        /* The second that was begun is lost, as in a BMS that powers down. */
        unit->asleep_s += step_s;
        unit->elapsed_s = 0.0;
        begin_second(unit);
        return;
    }
    soc_wake(&unit->cell, single(unit->asleep_s));
    unit->asleep_s = 0.0;
    while (step_s > 0.0) {
        const double missing_s = 1.0 - unit->elapsed_s;
        const double span_s = step_s < missing_s ? step_s : missing_s;
        integrate(unit, span_s);
        step_s -= span_s;
        if (unit->elapsed_s >= 1.0 - SLACK_S) {
            complete_second(unit);
        }
    }
}

#if SOC_HAS_GAUGE
/* It is worked out only when a tool asks for it. */
static float read_gauge(const soc_state *cell, unsigned int reference)
{
    float now[NOW_END];
    soc_load load;
    if (reference == VR_DISPLAY) {
        return soc_display_soc(cell);
    }
    if (reference < VR_ENERGY_WH) {
        const soc_limits limits = soc_power_limits(cell, SOC_HORIZON_S, SOC_SIGMAS, 0.0f, 0.0f);
        const float figures[] = {limits.discharge_a, limits.charge_a, limits.discharge_w, limits.charge_w};
        return figures[reference - VR_DISCHARGE_LIMIT_A];
    }
    if (!soc_gauge_condition(cell, now)) {
        return reference == VR_TIME_TO_FULL_S ? -1.0f : 0.0f;
    }
    if (reference == VR_ENERGY_WH) {
        load = recent_discharge(now);
        return soc_gauge_look_ahead(now, &load, ANY_CHARGE_AH).energy_wh;
    }
    (void)soc_gauge_load(now, 0.0f, 0.0f, &load);
    const bool applies = (load.rate_c > 0.0f) == (reference == VR_TIME_TO_FULL_S);
    return applies ? soc_gauge_look_ahead(now, &load, ANY_CHARGE_AH).time_s : -1.0f;
}
#endif

int soc_unit_read(const soc_unit *unit, unsigned int reference, double *value)
{
    if (reference < SETTABLE) {
        *value = unit->settable[reference];
        return 1;
    }
    if (reference <= VR_SIGMA) {
        const soc_output output = soc_read(&unit->cell);
        *value = (double)(reference == VR_ESTIMATE ? output.soc : output.soc_sigma);
        return 1;
    }
#if SOC_TRACKS_HEALTH
    if (reference <= VR_RESISTANCE_RATIO) {
        const soc_health health = soc_read_health(&unit->cell);
        const float figures[] = {health.capacity_ah, health.capacity_sigma_ah, health.resistance_ratio};
        *value = (double)figures[reference - VR_CAPACITY_AH];
        return 1;
    }
#endif
#if SOC_HAS_GAUGE
    if (reference >= VR_DISCHARGE_LIMIT_A && reference <= VR_DISPLAY) {
        *value = (double)read_gauge(&unit->cell, reference);
        return 1;
    }
#endif
    return 0;
}
