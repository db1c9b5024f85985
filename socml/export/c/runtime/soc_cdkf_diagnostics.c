#include "soc_cdkf_diagnostics.h"

#include "soc_thresholds.h"

#define NOT_SUBNORMAL_V 1e-9f /* added to a value that decays for ever, since subnormal numbers are slow */

/* How far the voltage was due to move: in this second, and in the earlier ones in which the reading did not
 * follow. */
static float due_movement(const float *state, float rate_c, float step_v)
{
    const float soc_moved = fabsf(rate_c) > SENSORS_IDLE_C ? fabsf(rate_c) * HOURS_PER_STEP : 0.0f;
    const float by_step_v = larger(fabsf(step_v) - SENSORS_RESOLUTION_V, 0.0f);
    return state[CDKF_MISSED_VOLTAGE] + by_step_v + SENSORS_LEAST_SLOPE_V * soc_moved;
}

/* A reading is stuck if it stands although the current has stepped or charge has moved. Returns how live it is. */
static float check_stuck(float *state, const soc_reading *reading, float due_v)
{
    const float moved_v = larger(fabsf(reading->voltage_v - state[CDKF_LAST_VOLTAGE]) - SENSORS_UNCHANGED_V, 0.0f);
    const bool charger_holds = reading->rate_c > 0.0f && reading->voltage_v > SENSORS_CHARGER_V;
    const float missed_v = charger_holds ? 0.0f : larger(due_v - SENSORS_MOVEMENT_CREDIT * moved_v, 0.0f);
    const float kept_v = larger(missed_v, SENSORS_MISSED_KEPT * due_v + NOT_SUBNORMAL_V);
    state[CDKF_MISSED_VOLTAGE] = smaller(kept_v, SENSORS_MOST_MISSED_V);
    return 1.0f / (1.0f + square(square(missed_v / SENSORS_STUCK_V)));
}

#if SOC_CELL_LOOP
/* The smoother the readings and the surer the cell model, the smaller a change stands out from them.
 * Tracks the readings' roughness. */
static float least_jump(float *state, const soc_reading *reading, float step_v, float table_variance)
{
    const float before = mix(state[FURTHER_ROUGHNESS], square(SENSORS_JUMP_V), reading->resumed);
    const float change_v = reading->voltage_v - state[CDKF_LAST_VOLTAGE] + step_v;
    const float most = SENSORS_ROUGH_GROWTH * before + square(SENSORS_QUIET_JUMP_V / SENSORS_ROUGH_SIGMAS);
    const float counted = smaller(square(change_v), most) + square(NOT_SUBNORMAL_V);
    state[FURTHER_ROUGHNESS] = mix(before, counted, SENSORS_ROUGH_GAIN);
    const float variance = square(SENSORS_QUIET_JUMP_V) + square(SENSORS_ROUGH_SIGMAS) * before + table_variance;
    return smaller(sqrtf(variance), SENSORS_JUMP_V);
}
#endif

/* No cell's voltage moves far in a second unless its current does. The innovation is compared with the last
 * sound one, so a jump lasts until the voltage is back. */
static float check_jump(float *state, float resumed, float innovation, float error_variance, float jump_v,
                        float due_v, float live)
{
    const float by_error = square(SENSORS_JUMP_SIGMAS) * smaller(error_variance, square(jump_v));
    const float allowed = square(jump_v) + by_error + square(SENSORS_JUMP_MARGIN * due_v);
    const float ratio = square(innovation - state[CDKF_LAST_INNOVATION]) / allowed;
    const float jumped = (1.0f - resumed) * ramp(ratio, SENSORS_JUMP_RATIO);
    const float sound = larger(live * (1.0f - jumped), resumed);
    state[CDKF_LAST_INNOVATION] = mix(state[CDKF_LAST_INNOVATION], innovation, sound);
    return jumped;
}

/* A voltage that is late by some share of a second lacks that share of the current's step. So `step_v` is the
 * prediction's derivative by the lag, and this is normalised least mean squares. */
static void learn_lag(float *state, float innovation, float error_variance, float step_v, float live)
{
    const float power = square(step_v) + square(innovation) + SENSORS_LAG_DAMPING * error_variance;
    state[CDKF_LAG] = hold(state[CDKF_LAG] + SENSORS_LAG_GAIN * live * step_v * innovation / power, SENSORS_LAG_S);
}

/* Whether the voltage that the filter started from was a glitch. The filter has fitted itself to that voltage,
 * so in its first seconds the raw readings are compared. */
static float check_first_voltage(const float *state, const soc_reading *reading, float step_v)
{
    const float unexplained_v = reading->voltage_v - state[CDKF_LAST_VOLTAGE] + step_v;
    const float jumped = ramp(square(unexplained_v) / (square(SENSORS_JUMP_V) + square(step_v)), SENSORS_JUMP_RATIO);
    const float just_started = 1.0f - clamp(state[CDKF_SUPPORT] - SENSORS_FIRST_S, 0.0f, 1.0f);
    return (1.0f - reading->resumed) * just_started * jumped;
}

soc_diagnosis soc_cdkf_diagnose(float patience_s, float *state, const soc_reading *reading,
                                const soc_expectation *expected)
{
    const float innovation = expected->innovation;
    const float error_variance = expected->table_variance + square(SENSORS_SENSOR_ERROR_V);
    /* The voltage that the previous current would give, less the voltage that this one gives. */
    const float step_v = expected->step_resistance_v * (state[CDKF_LAST_RATE] - reading->rate_c);
    const float due_v = due_movement(state, reading->rate_c, step_v);
    const float live = check_stuck(state, reading, due_v);
#if SOC_CELL_LOOP
    const float jump_v = least_jump(state, reading, step_v, expected->table_variance);
#else
    const float jump_v = SENSORS_JUMP_V;
#endif
    const float jumped = check_jump(state, reading->resumed, innovation, error_variance, jump_v, due_v, live);
    learn_lag(state, innovation, error_variance, step_v, live);

    /* A sound reading may be off by the prediction's error, the table's, a share of the drop, and a whole lag. */
    const float allowed = expected->variance + SENSORS_ERROR_WEIGHT * error_variance +
                          square(SENSORS_DROP_SHARE * expected->drop_v) + square(step_v);
    const float nis = square(innovation) / allowed;
    const soc_diagnosis diagnosis = {live, live * larger(ramp(nis, SENSORS_CONTRADICTION_NIS), jumped), nis, jumped};

    /* A glitch at the start takes all the support that the first seconds can have earned, and more. */
    const float glitched = check_first_voltage(state, reading, step_v);
    const float against_s =
        SENSORS_CONTRADICTION_S * diagnosis.contradicts + (SENSORS_FIRST_S + SENSORS_CONTRADICTION_S) * glitched;
    state[CDKF_SUPPORT] = smaller(state[CDKF_SUPPORT] + (live - against_s), patience_s);
    state[CDKF_LAST_RATE] = reading->rate_c;
    state[CDKF_LAST_VOLTAGE] = reading->voltage_v;
    return diagnosis;
}
