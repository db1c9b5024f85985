/* What is left until the cut-off or until full: the cell model, run ahead over the SOCs of its table.
 * The cell warms by its own heat on the way, which in the cold decides how far it gets. */
#include "soc_gauge.h"

#define PEAK_S 10.0f       /* a peak lasts this long */
#define LEAST_PEAK_C 0.05f /* the resistance to it is taken over at least this current */
#define HELD_V 0.01f       /* how near its limit a charger holds the voltage */
#define LEAST_STEP 1e-5f
#define ITERATIONS 3         /* of a step whose current depends on its voltage */
#define MODEL_SHARE 0.01f    /* the share by which the energy may be off in any case */
#define MOST_END_SIGMA 0.15f /* the most doubt of the SOC at which it ends */
#define CHARGING_C 0.01f
#define SMALLEST_C 1e-6f
#define LARGEST_C 1e3f

/* The recent load is a charge if the last minute was one and it goes on. Otherwise it is the recent discharge. */
NOT_INLINED bool soc_gauge_load(const float *now, float current_a, float power_w, soc_load *load)
{
    const float *regressors = &now[NOW_REGRESSORS];
    const soc_load given = {current_a * (1.0f / SOC_CAPACITY_AH), power_w * (1.0f / SOC_CAPACITY_AH), 0.0f, 0.0f};
    const float size = fabsf(given.rate_c) + fabsf(given.power);
    *load = given;
    if (!(size <= 0.0f)) {
        return size >= SMALLEST_C && size <= LARGEST_C && smaller(fabsf(current_a), fabsf(power_w)) <= 0.0f;
    }
    if (smaller(regressors[OHMIC], regressors[MEDIUM_PAIR]) > CHARGING_C) {
        load->rate_c = regressors[OHMIC];
    } else {
        *load = recent_discharge(now);
    }
    return true;
}

soc_remainder soc_gauge_look_ahead(const float *start, const soc_load *load, float most_ah)
{
    const soc_tracking *t = &soc_fitted_tracking;
    const bool charging = load->rate_c + load->power > 0.0f;
    const int iterations = charging || load->power < 0.0f ? ITERATIONS : 1;
    const float sign = charging ? 1.0f : -1.0f, capacity_ah = start[NOW_CAPACITY] * SOC_CAPACITY_AH;
    const float end_soc = soc_gauge_share(start[NOW_SOC] + sign * most_ah / capacity_ah);
    const float peak_c = larger(load->peak_c, LEAST_PEAK_C);
    float now[NOW_END], ahead[NOW_END], parts[PARTS];
    float rate_c = load->rate_c + load->power / start[NOW_VOLTAGE];
    float last_v = 0.0f, last_left = 0.0f, last_c = 0.0f, heat = 0.0f, end_sigma = 0.0f;
    soc_remainder sum = {0.0f, 0.0f, 0.0f, 0.0f};
    soc_gauge_copy(start, now);

    /* The first step moves no charge: it finds the voltage with which the load sets in. */
    for (int k = 0; k <= t->socs.size; k++) {
        float moved = 0.0f, seconds, voltage_v, mean_c, left;
        if (k > 0) {
            const float soc = t->socs.at[charging ? k - 1 : t->socs.size - k];
            moved = smaller(sign * soc, sign * end_soc) - sign * now[NOW_SOC];
            if (moved < LEAST_STEP) {
                continue;
            }
        }
        for (int n = 1;; n++) {
            mean_c = 0.5f * (rate_c + last_c);
            seconds = moved * now[NOW_CAPACITY] / fabsf(soc_change(leader()->cell.coulombic_efficiency, mean_c));
            soc_gauge_hold(now, rate_c, k > 0 ? seconds : PEAK_S, ahead);
            ahead[NOW_SOC] = now[NOW_SOC] + sign * moved;
            ahead[NOW_LOAD] = sqrtf(square(rate_c) + 0.5f * load->variance);
            ahead[GAUGE_RISE] = mix(now[GAUGE_RISE], t->heating_k * heat, soc_gauge_faded(t->cooling_gain * seconds));
            ahead[GAUGE_TEMPERATURE] += ahead[GAUGE_RISE] - now[GAUGE_RISE];
            voltage_v = soc_gauge_voltage(ahead, true, parts);
            if (n == iterations) {
                break;
            }
            const float wanted_c = load->rate_c + load->power / larger(voltage_v, 0.5f * SOC_VOLTAGE_MIN_V);
            /* At its voltage limit a charger lowers the current, as far as the overpotential must fall. */
            const float allowed = (SOC_VOLTAGE_MAX_V - parts[OCV]) / larger(voltage_v - parts[OCV], GAUGE_TINY);
            rate_c = charging ? smaller(wanted_c, larger(allowed * rate_c, 0.5f * soc_fitted_taper_c)) : wanted_c;
        }

        /* `left` falls to 0 at the end: it is the current above the taper, or the voltage above the cut-off. */
        const float ocv_v = parts[OCV];
        if (charging) {
            left = rate_c - (voltage_v > SOC_VOLTAGE_MAX_V - HELD_V ? soc_fitted_taper_c : 0.0f);
            voltage_v = smaller(voltage_v, SOC_VOLTAGE_MAX_V);
        } else {
            /* Peaks bring the cut-off nearer, and their losses take from the energy and add to the heat. */
            soc_gauge_hold(ahead, rate_c - peak_c, PEAK_S, now);
            const float resistance_v = larger(voltage_v - soc_gauge_voltage(now, false, parts), 0.0f) / peak_c;
            left = voltage_v - resistance_v * load->peak_c - SOC_VOLTAGE_MIN_V;
            voltage_v += resistance_v * load->variance / rate_c;
        }
        heat = larger(rate_c * (voltage_v - ocv_v), 0.0f);

        const float share = left > 0.0f ? 1.0f : last_left / (last_left - left + GAUGE_TINY);
        const float flowed_ah = share * seconds * fabsf(mean_c) * (HOURS_PER_STEP * SOC_CAPACITY_AH);
        sum.energy_wh += flowed_ah * larger(mix(last_v, voltage_v, 0.5f * share), 0.0f);
        sum.charge_ah += flowed_ah;
        sum.time_s += share * seconds;
        if (!(left > 0.0f)) {
            end_sigma = charging ? 0.0f : parts[LASTING_ERROR] * moved / (last_left - left + GAUGE_TINY);
            break;
        }
        last_v = voltage_v;
        last_left = left;
        last_c = rate_c;
        soc_gauge_copy(ahead, now);
    }

    const float by_soc = square(start[NOW_SOC_SIGMA]) + square(smaller(end_sigma, MOST_END_SIGMA));
    const float by_size = square(start[NOW_CAPACITY_SIGMA] / start[NOW_CAPACITY]) + square(MODEL_SHARE);
    sum.energy_sigma_wh = sqrtf(by_soc * square(start[NOW_VOLTAGE] * capacity_ah) + by_size * square(sum.energy_wh));
    return sum;
}

soc_remainder soc_remaining(const soc_state *s, float current_a, float power_w)
{
    const soc_remainder nothing = {0.0f, 0.0f, 0.0f, 0.0f};
    float now[NOW_END];
    soc_load load;
    if (soc_gauge_condition(s, now) && soc_gauge_load(now, current_a, power_w, &load)) {
        return soc_gauge_look_ahead(now, &load, ANY_CHARGE_AH);
    }
    return nothing;
}
