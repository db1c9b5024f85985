/* The gauge of a string: the cells are ranked where the median cell reaches its limit, and the worst decides. */
#include <float.h>

#include "soc_delta.h"
#include "soc_gauge.h"
#include "soc_pack.h"

#define PAST_END_V 10.0f /* per unit of SOC: how much worse a cell ranks that has passed empty or full */

static void cell_condition(const soc_pack *pack, const float *median, int cell, float now[NOW_END])
{
    const float *own = pack->cells[cell];
    const float speed = 1.0f + own[DELTA_FADE];
    const float factor = speed + own[DELTA_RESISTANCE];
    soc_gauge_copy(median, now);
    now[NOW_SOC_SIGMA] = sqrtf(square(speed * median[NOW_SOC_SIGMA]) + delta_variance(own, median[NOW_SOC]));
    now[NOW_SOC] = soc_gauge_share(cell_soc(own, median[NOW_SOC]));
    now[NOW_CAPACITY] /= speed;
    now[NOW_GROWTH] = (1.0f + median[NOW_GROWTH]) * factor - 1.0f;
    now[NOW_SERIES] *= factor;
    now[NOW_VOLTAGE] += pack->gauge[ABOVE_V + cell];
    now[GAUGE_TEMPERATURE] += pack->gauge[ABOVE_C + cell];
}

/* The size of the current. Sets the string's voltage at the end of the pulse. */
static float string_limit(const soc_pack *pack, const float *median, const soc_question *ask, float *total_v)
{
    float now[NOW_END], most_c = soc_gauge_most_rate(median, ask), rate_c = 0.0f;
    soc_pulse pulse;
    soc_gauge_copy(median, now);
    for (int again = 0; again < 2; again++) {
        float worst_v = -FLT_MAX;
        int worst = 0;
        rate_c = soc_gauge_limit(now, ask, most_c, total_v);
        *total_v = 0.0f;
        for (int n = 0; n < SOC_PACK_CELLS; n++) {
            cell_condition(pack, median, n, now);
            (void)soc_gauge_begin_pulse(now, ask->side, false, &pulse);
            const float end_v = now[NOW_VOLTAGE] + soc_gauge_change(&pulse, ask, rate_c, false);
            *total_v += end_v;
            most_c = smaller(most_c, soc_gauge_most_rate(now, ask));
            if (ask->sign * end_v > worst_v) {
                worst_v = ask->sign * end_v;
                worst = n;
            }
        }
        cell_condition(pack, median, worst, now);
    }
    *total_v = larger(*total_v, 0.0f);
    return rate_c;
}

soc_limits soc_pack_power_limits(const soc_pack *pack, float horizon_s, float sigmas, float voltage_min_v,
                                 float voltage_max_v)
{
    soc_limits limits = {0.0f, 0.0f, 0.0f, 0.0f};
    float median[NOW_END], total_v;
    soc_question discharge, charge;
    if (soc_gauge_ask(DISCHARGE_SIDE, horizon_s, sigmas, voltage_min_v, &discharge) &&
        soc_gauge_ask(CHARGE_SIDE, horizon_s, sigmas, voltage_max_v, &charge) &&
        soc_gauge_condition(&pack->median, median)) {
        limits.discharge_a = SOC_CAPACITY_AH * string_limit(pack, median, &discharge, &total_v);
        limits.discharge_w = limits.discharge_a * total_v;
        limits.charge_a = SOC_CAPACITY_AH * string_limit(pack, median, &charge, &total_v);
        limits.charge_w = limits.charge_a * total_v;
    }
    return limits;
}

/* The cell that is nearest to its voltage limit after this current. */
static int first_to_end(const soc_pack *pack, const float *median, float sign, float rate_c, float seconds)
{
    float now[NOW_END], ahead[NOW_END], parts[PARTS], worst_v = -FLT_MAX;
    int first = 0;
    parts[NET_TERM] = 0.0f;
    for (int n = 0; n < SOC_PACK_CELLS; n++) {
        cell_condition(pack, median, n, now);
        soc_gauge_hold(now, sign * rate_c, seconds, ahead);
        const float past = larger(sign * (ahead[NOW_SOC] - 0.5f) - 0.5f, 0.0f);
        const float end_v = sign * soc_gauge_voltage(ahead, false, parts) + PAST_END_V * past;
        if (end_v > worst_v) {
            worst_v = end_v;
            first = n;
        }
    }
    return first;
}

/* The cell that ends first sets the charge, and the median cell the voltage. */
soc_remainder soc_pack_remaining(const soc_pack *pack, float current_a, float power_w)
{
    soc_remainder left = {0.0f, 0.0f, 0.0f, 0.0f};
    float median[NOW_END];
    soc_load load;
    if (soc_gauge_condition(&pack->median, median) &&
        soc_gauge_load(median, current_a, power_w / (float)SOC_PACK_CELLS, &load)) {
        float now[NOW_END];
        const float sign = load.rate_c + load.power > 0.0f ? 1.0f : -1.0f;
        const soc_remainder usual = soc_gauge_look_ahead(median, &load, ANY_CHARGE_AH);
        const float mean_c =
            usual.time_s > 0.0f ? 3600.0f / SOC_CAPACITY_AH * usual.charge_ah / usual.time_s : LEAST_LOAD_C;
        cell_condition(pack, median, first_to_end(pack, median, sign, mean_c, larger(usual.time_s, 1.0f)), now);
        const soc_remainder least = soc_gauge_look_ahead(now, &load, ANY_CHARGE_AH);
        left = soc_gauge_look_ahead(median, &load, least.charge_ah);
        left.energy_wh *= (float)SOC_PACK_CELLS;
        left.energy_sigma_wh = larger(larger(usual.energy_sigma_wh, least.energy_sigma_wh), left.energy_sigma_wh);
        left.energy_sigma_wh *= (float)SOC_PACK_CELLS;
        left.time_s = sign > 0.0f ? larger(left.time_s, least.time_s) : left.time_s;
    }
    return left;
}

float soc_pack_display_soc(const soc_pack *pack)
{
    return pack->gauge[SHOWN] > 0.0f ? pack->gauge[SHOWN] - 1.0f : soc_display_soc(&pack->median);
}
