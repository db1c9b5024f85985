/* Power limits: the largest steady current that keeps a cell within a voltage limit for some seconds.
 * The cell model only predicts how the voltage will change from its last reading, so most of its error cancels. */
#include "soc_gauge.h"

#define MOST_ITERATIONS 8
#define ROUGHLY 0.1f       /* the two searches end within these shares of the headroom */
#define CLOSE 0.005f
#define FIRST_C 1.0f       /* the search tries this current first */
#define MOST_GROWTH 8.0f   /* and grows by at most this factor until it has passed the limit */
#define UNSEEN_SHARE 0.25f /* the share of the drop of a current beyond the runs' that counts as a sigma */
#define SOC_SHARE 0.5f     /* the share by which the resistance may differ for each unit of error in the SOC */
#define SOUND_SIGMAS 4.0f  /* a reading further on the safe side of the cell model may be a glitch */

NOT_INLINED bool soc_gauge_ask(int side, float horizon_s, float sigmas, float limit_v, soc_question *ask)
{
    const float own_v = side == CHARGE_SIDE ? SOC_VOLTAGE_MAX_V : SOC_VOLTAGE_MIN_V;
    ask->side = side;
    ask->sign = (float)(2 * side - 1);
    ask->horizon_s = horizon_s;
    ask->sigmas = sigmas;
    ask->limit_v = limit_v > 0.0f ? limit_v : own_v;
    return horizon_s >= 1.0f && horizon_s <= 60.0f && sigmas >= 0.0f && sigmas <= 10.0f && limit_v >= 0.0f &&
           limit_v <= 2.0f * SOC_VOLTAGE_MAX_V;
}

NOT_INLINED float soc_gauge_begin_pulse(const float *now, int side, bool with_nets, soc_pulse *pulse)
{
    const soc_pulses *p = &soc_fitted_pulses;
    const soc_cell *cell = &leader()->cell;
    const soc_span span = soc_cell_bracket(cell, now[GAUGE_TEMPERATURE]);
    const soc_span level = soc_locate(&cell->socs, now[NOW_SOC]);
    const float *by_temperature = matrix_row(&p->by_temperature, side), *by_soc = matrix_row(&p->by_soc, side);
    const float further = mix(by_temperature[span.lower], by_temperature[span.upper], span.share) +
                          mix(by_soc[level.lower], by_soc[level.upper], level.share);
    for (int n = 0; n < TERMS; n++) {
        pulse->weights[n] = matrix_row(&p->weights, side)[n] + (n >= OHMIC && n < REGRESSORS ? further : 0.0f);
    }
    pulse->now = now;
    pulse->before[NET_TERM] = pulse->before[LASTING_ERROR] = 0.0f;
    const float voltage_v = soc_gauge_voltage(now, with_nets, pulse->before);
    pulse->after[NET_TERM] = pulse->before[NET_TERM];
    pulse->after[LASTING_ERROR] = pulse->before[LASTING_ERROR];
    return voltage_v;
}

NOT_INLINED float soc_gauge_change(soc_pulse *pulse, const soc_question *ask, float rate_c, bool with_nets)
{
    float ahead[NOW_END], change_v = 0.0f;
    soc_gauge_hold(pulse->now, ask->sign * rate_c, ask->horizon_s, ahead);
    (void)soc_gauge_voltage(ahead, with_nets, pulse->after);
    for (int n = 0; n < TERMS; n++) {
        change_v += pulse->weights[n] * (pulse->after[n] - pulse->before[n]);
    }
    return change_v;
}

/* Doubt of the SOC slows the way to an end, but does not bar it: a cell must get near for that doubt to go. */
NOT_INLINED float soc_gauge_most_rate(const float *now, const soc_question *ask)
{
    float room = ask->side == CHARGE_SIDE ? 1.0f - now[NOW_SOC] : now[NOW_SOC];
    room *= room / (room + ask->sigmas * now[NOW_SOC_SIGMA] + GAUGE_TINY);
    return smaller(room * now[NOW_CAPACITY] * 3600.0f / ask->horizon_s, soc_fitted_pulses.most_c.at[ask->side]);
}

/* How far a predicted change brings the voltage towards its limit, with the margin for its error. */
static NOT_INLINED float headroom_taken(const soc_pulse *pulse, const soc_question *ask, float rate_c, float change_v)
{
    const float *errors = matrix_row(&soc_fitted_pulses.errors, ask->side);
    const float unseen = larger(1.0f - soc_fitted_pulses.seen_c.at[ask->side] / (rate_c + GAUGE_TINY), 0.0f);
    const float share = errors[0] + UNSEEN_SHARE * unseen + SOC_SHARE * pulse->now[NOW_SOC_SIGMA];
    const float sigma_v = share * fabsf(change_v) + errors[1] * smaller(pulse->after[LASTING_ERROR], fabsf(change_v));
    return ask->sign * change_v + ask->sigmas * sigma_v;
}

/* It is found twice by the Illinois method: with the nets as they are now, and as they are at that answer. */
float soc_gauge_limit(const float *now, const soc_question *ask, float most_c, float *voltage_v)
{
    soc_pulse pulse;
    float flattered_v = ask->sign * (soc_gauge_begin_pulse(now, ask->side, true, &pulse) - now[NOW_VOLTAGE]);
    flattered_v = larger(flattered_v - SOUND_SIGMAS * pulse.before[LASTING_ERROR], 0.0f);
    const float headroom_v = ask->sign * (ask->limit_v - now[NOW_VOLTAGE]) - smaller(ask->sigmas, 1.0f) * flattered_v;

    float change_v = soc_gauge_change(&pulse, ask, 0.0f, false);
    const float rested_v = headroom_v - headroom_taken(&pulse, ask, 0.0f, change_v);
    float rate_c = rested_v > 0.0f ? smaller(FIRST_C, most_c) : 0.0f;

    for (int again = 0; again < 2 && rate_c > 0.0f; again++) {
        /* The limit lies between two currents. Each has the voltage that it leaves to the limit beside it. */
        float low_c = 0.0f, low_v = rested_v, high_c = most_c, high_v = 0.0f;
        int moved = 0;
        bool found = false;
        for (int n = 0; n < MOST_ITERATIONS && !found; n++) {
            change_v = soc_gauge_change(&pulse, ask, rate_c, again == 1 && n == 0);
            const float left_v = headroom_v - headroom_taken(&pulse, ask, rate_c, change_v);
            found = fabsf(left_v) < (again == 1 ? CLOSE : ROUGHLY) * rested_v || (left_v > 0.0f && rate_c >= most_c);
            if (left_v < 0.0f || high_v < 0.0f) {
                if (left_v < 0.0f) {
                    high_c = rate_c;
                    high_v = left_v;
                    low_v *= moved < 0 ? 0.5f : 1.0f;
                    moved = -1;
                } else {
                    low_c = rate_c;
                    low_v = left_v;
                    high_v *= moved > 0 ? 0.5f : 1.0f;
                    moved = 1;
                }
                rate_c = mix(low_c, high_c, low_v / (low_v - high_v));
            } else {
                const float further_c = (rate_c - low_c) * left_v / larger(low_v - left_v, GAUGE_TINY);
                low_c = rate_c;
                low_v = left_v;
                rate_c = smaller(smaller(rate_c + further_c, MOST_GROWTH * rate_c), most_c);
            }
        }
    }
    *voltage_v = larger(now[NOW_VOLTAGE] + change_v, 0.0f);
    return rate_c;
}

soc_limits soc_power_limits(const soc_state *s, float horizon_s, float sigmas, float voltage_min_v,
                            float voltage_max_v)
{
    float now[NOW_END], currents_a[2] = {0.0f, 0.0f}, voltages_v[2] = {0.0f, 0.0f};
    soc_question asks[2];
    if (soc_gauge_ask(DISCHARGE_SIDE, horizon_s, sigmas, voltage_min_v, &asks[0]) &&
        soc_gauge_ask(CHARGE_SIDE, horizon_s, sigmas, voltage_max_v, &asks[1]) && soc_gauge_condition(s, now)) {
        for (int side = 0; side < 2; side++) {
            const float most_c = soc_gauge_most_rate(now, &asks[side]);
            currents_a[side] = SOC_CAPACITY_AH * soc_gauge_limit(now, &asks[side], most_c, &voltages_v[side]);
        }
    }
    const soc_limits limits = {currents_a[0], currents_a[1], currents_a[0] * voltages_v[0], currents_a[1] * voltages_v[1]};
    return limits;
}
